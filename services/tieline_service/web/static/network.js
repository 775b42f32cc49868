// The card of a network diagram: a period to choose, an item to select, and that item's panel.

import { Diagram } from "./diagram.js";
import { button, el, field, fill, options } from "./dom.js";
import { card, periodSlider } from "./widgets.js";

const FEW_UNITS = 40; // Up to so many keep their size on a dense diagram.

export class NetworkCard {
  #items = new Map();
  #view;
  #slider;
  #notable;
  #finder = el("select", { onchange: ({ target }) => this.select(target.value, { reveal: true }) });
  #sliding = el("div");
  #summary = el("p.note");
  #key = el("figcaption.key");
  #facts = el("div", { "aria-live": "polite" });
  #actions = el("div.stack");

  /** `parts` are the items of `diagram.js`. `actionsOf(item)` gives an item's controls. */
  constructor(title, parts, actionsOf) {
    this.actionsOf = actionsOf;
    const label = `${title}. Plus and minus zoom, and the arrows move. The list has each item.`;
    this.diagram = new Diagram(label, parts, (item) => this.select(item?.key ?? ""));
    this.replaceUnits(parts.units);
    const { viewport, node } = this.diagram;
    const zooming = el(
      "div.controls.zooming",
      {},
      button("+", () => viewport.zoomBy(2), { "aria-label": "Zoom in" }),
      button("−", () => viewport.zoomBy(0.5), { "aria-label": "Zoom out" }),
      button("Fit", () => viewport.showAll(), { "aria-label": "Fit the whole network" }),
    );
    const panel = el("div.panel", {}, field("Select", this.#finder), this.#facts, this.#actions);
    const body = el("div.network", {}, el("figure", {}, node, zooming, this.#key), panel);
    this.node = card({ title, note: this.#summary, controls: this.#sliding }, body);
    /** For tests and scripts: where the item with this key is drawn. */
    node.pointOf = (key) => this.diagram.pointOf(this.#items.get(key));
  }

  get period() {
    return this.#slider?.period ?? 0;
  }

  replaceUnits(units) {
    const { buses, branches } = this.diagram;
    for (const unit of units) unit.isFew ??= units.length <= FEW_UNITS;
    this.diagram.replaceUnits(units);
    this.#items = new Map([...units, ...branches, ...buses].map((item) => [item.key, item]));
    const group = (label, items) =>
      el("optgroup", { label }, options(items.map(({ key, name }) => [key, name])));
    const groups = [group("Units", units), group("Branches", branches), group("Buses", buses)];
    fill(this.#finder, options([["", "Nothing"]]), groups);
    this.diagram.selected = this.#items.get(this.diagram.selected?.key) ?? null;
    this.#finder.value = this.diagram.selected?.key ?? "";
  }

  /**
   * A view has `lookOf(item, t)`, `factsOf(item, t)` as [label, text] pairs, `summary(t)`, `key`
   * and `hint`. With a `clock` it has periods, of which a `notable` one is shown first.
   */
  show(view) {
    const [before, { clock }] = [this.#view?.clock, view];
    const wasAt = before?.startOf(this.period);
    if (JSON.stringify(clock) !== JSON.stringify(before)) {
      const periods = Array.from({ length: clock?.periods ?? 0 }, (_, t) => t);
      this.#slider = clock && periodSlider(clock, periods, () => this.#draw());
      fill(this.#sliding, this.#slider?.node);
    }
    // The slider keeps its time, unless another has become the notable one.
    const notable = clock && view.notable >= 0 ? clock.startOf(view.notable) : null;
    const time = (notable !== this.#notable && notable) || wasAt;
    this.#slider?.choose(time ? clock.position(time) : 0);
    this.#notable = notable;
    this.#view = view;
    fill(this.#key, view.key);
    this.#draw();
  }

  /** An empty key selects nothing. */
  select(key, { reveal = false } = {}) {
    const item = this.#items.get(key) ?? null;
    [this.diagram.selected, this.#finder.value] = [item, item?.key ?? ""];
    if (item && reveal) this.diagram.reveal(item);
    this.renewActions();
    this.#draw();
  }

  /** Builds the selected item's controls again. What was typed in them is lost. */
  renewActions() {
    const hadFocus = this.#actions.contains(document.activeElement);
    fill(this.#actions, this.diagram.selected && this.actionsOf?.(this.diagram.selected));
    if (hadFocus) (this.#actions.querySelector("button") ?? this.#finder).focus();
  }

  #draw() {
    const [view, t, item] = [this.#view, this.period, this.diagram.selected];
    this.diagram.paint((one) => view.lookOf(one, t));
    this.#summary.textContent = view.summary(t);
    const pairs = item ? view.factsOf(item, t).filter(Boolean) : [];
    const rows = pairs.map(([label, text]) => [el("dt", {}, label), el("dd", {}, text)]);
    const facts = item && [el("h3", {}, item.name), el("dl.pairs", {}, rows)];
    fill(this.#facts, facts ?? el("p.note", {}, view.hint));
  }
}

/** The diagram's buses by their number or name as text, and by those that are joined to them. */
export function busItems(buses) {
  const items = buses.map((bus) => ({
    ...bus,
    number: bus.bus,
    bus: undefined,
    key: `bus ${bus.bus}`,
    name: bus.name ? `Bus ${bus.bus} (${bus.name})` : `Bus ${bus.bus}`,
    label: String(bus.bus),
    at: [bus.x, bus.y],
  }));
  const pairs = items.flatMap((item) => [item.number, ...item.joined].map((id) => [`${id}`, item]));
  const byId = new Map(pairs);
  return { items, at: (id) => byId.get(String(id).toLowerCase()) };
}
