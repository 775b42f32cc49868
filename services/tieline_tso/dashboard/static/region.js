// One DSO's offer in one period, with the point that was dispatched.

import { Chart } from "../shared/charts.js";
import { button, el, field, fill, options } from "../shared/dom.js";
import { number } from "../shared/format.js";
import { most } from "../shared/series.js";
import { card, periodSlider, placeholder } from "../shared/widgets.js";
import { canDrawSolids, drawPolygon, drawSolid } from "./shapes.js";

const HEAD = {
  title: "Projected region",
  note: "What the DSO offered. The lower edge is its cost curve.",
  half: true,
};

/** Returns the card's `node`, and `open(dso)`, which turns to a DSO and takes the focus. */
export function regionCard(result, pictured) {
  const dsos = Object.keys(result.dispatch.promised_usd);
  if (!dsos.length) return { node: card(HEAD, placeholder("No offer was cleared.")) };
  const view = new RegionView(result, dsos, pictured);
  const [kept, all] = [pictured?.regions.length, result.clock.periods];
  const note = HEAD.note + (kept < all ? ` This report has ${kept} of ${all} periods.` : "");
  const controls = el("div.controls", {}, view.controls);
  const node = card({ ...HEAD, note }, controls, view.stage, view.caption);
  const open = (dso) => {
    view.dso.value = dso;
    view.dso.focus({ preventScroll: true });
    node.scrollIntoView({ block: "nearest" });
    view.refresh();
  };
  view.refresh();
  return { node, open };
}

class RegionView {
  stage = el("div.stage");
  caption = el("p.note", { role: "status" });
  #solid = button("3-D view", () => this.#toggle(), { "aria-pressed": "false" });
  #turn = button("Turn", () => this.#turnCamera());
  #turns = 0;
  #drawn;
  #loading = false;

  constructor(result, dsos, pictured) {
    const { clock, dispatch } = result;
    Object.assign(this, { result, pictured });
    this.dso = el("select", { onchange: () => this.refresh() }, options(dsos.map((d) => [d, d])));
    const periods = pictured?.regions ?? dispatch.load_mw.map((_, t) => t);
    this.slider = periodSlider(clock, periods, () => this.refresh());
    this.slider.choose(pictured?.solids[0] ?? dispatch.load_mw.indexOf(most(dispatch.load_mw)));
    this.controls = [field("DSO", this.dso), this.slider.node, this.#solid, this.#turn];
  }

  /** Fetches one picture at a time, and skips those that the reader has already moved past. */
  async refresh() {
    const { offer_kind, dimensions } = this.result.round.dsos[this.dso.value];
    this.#solid.hidden =
      offer_kind !== "exact" || dimensions < 3 || this.pictured?.solids.length === 0;
    this.#turn.hidden = !this.#inSpace;
    if (this.#loading) return;
    this.#loading = true;
    const path = this.#path();
    const outcome = await this.result.get(path).catch((error) => error);
    this.#loading = false;
    if (path !== this.#path()) return this.refresh();
    this.#show(outcome);
  }

  get #inSpace() {
    return !this.#solid.hidden && this.#solid.ariaPressed === "true";
  }

  #toggle() {
    this.#solid.ariaPressed = String(!this.#inSpace);
    if (this.#inSpace && this.pictured) this.slider.choose(this.pictured.solids[0]);
    this.refresh();
  }

  #turnCamera() {
    this.#turns += 1;
    this.refresh();
  }

  #path() {
    return `offers/${this.dso.value}/${this.#inSpace ? "solids" : "regions"}/${this.slider.period}`;
  }

  #show(picture) {
    const { clock, dispatch } = this.result;
    const [dso, t] = [this.dso.value, this.slider.period];
    const point = dispatch.points[dso][t];
    const way = point[0] < 0 ? "exports" : "imports";
    const price = number(dispatch.tie_prices[dso][t]);
    this.caption.textContent =
      `${clock.label(t)}: ${dso} ${way} ${number(Math.abs(point[0]))} MW at an own cost of ` +
      `at most ${number(point[1])} USD. The price at its tie is ${price} USD/MWh.`;
    if (picture instanceof Error) return this.#say(this.#whyNot(picture));
    if (!this.#inSpace) return drawPolygon(this.#chart("Tie power against cost"), picture, point);
    if (!canDrawSolids()) return this.#say("The 3-D view needs WebGL, which this browser has off.");
    return drawSolid(this.#chart("Tie power, cost and device power"), picture, point, this.#turns);
  }

  #whyNot(error) {
    if (!this.#inSpace || error.status !== 404) return error.message;
    const kept = this.pictured?.solids;
    if (!kept || kept.includes(this.slider.period))
      return "This period has no 3-D view: it is flat.";
    const periods = kept.map((t) => this.result.clock.label(t)).join(", ");
    return `This report has a 3-D view for ${periods} only.`;
  }

  /** The chart on the stage is kept while its kind stays the same, and so is the 3-D camera. */
  #chart(label) {
    if (this.#drawn?.label !== label) {
      this.#drawn = { label, chart: new Chart(label) };
      fill(this.stage, this.#drawn.chart.node);
    }
    return this.#drawn.chart;
  }

  #say(text) {
    this.#drawn = undefined;
    fill(this.stage, placeholder(text));
  }
}
