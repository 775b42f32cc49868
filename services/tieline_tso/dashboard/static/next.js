// The forms that start a round: over a chosen window, or rolled on from the round on show.

import { Clock } from "../shared/clock.js";
import { el, field, fill, options } from "../shared/dom.js";
import { guarded } from "../shared/widgets.js";

const MOST_PERIODS = 672;
const OFFERS = [
  ["auto", "Automatic"],
  ["exact", "Projection"],
  ["interface", "Interface"],
];

/** The first day of the grid's present horizon. */
export function firstDay({ horizon }) {
  const day = Math.max(Math.floor(24 / horizon.period_hours + 1e-9), 1);
  return { ...horizon, periods: Math.min(horizon.periods, day) };
}

function count() {
  return el("input", { type: "number", min: 1, max: MOST_PERIODS, required: true, value: 1 });
}

export class NextRound {
  #from = el("input", { type: "datetime-local", required: true });
  #periods = count();
  #moved = count();
  #offer = el("select", {}, options(OFFERS));
  #refusal = el("div");
  #rolling;
  #shown = {};

  /** `start(request)` starts a round. */
  constructor(start) {
    const submit = (request) =>
      guarded(this.#refusal, "The round did not start", () => start(request()));
    const window = el(
      "form.controls",
      { onsubmit: submit(() => this.#overWindow()) },
      field("From", this.#from),
      field("Periods to clear", this.#periods),
      field("Offers", this.#offer),
      el("button.primary", {}, "Start round"),
    );
    this.#rolling = el(
      "form.controls",
      { onsubmit: submit(() => this.#rolledOn()) },
      field("Move on by (periods)", this.#moved),
      el("button", {}, "Roll on"),
    );
    const forms = el("div.controls.next", {}, el("h2", {}, "Next round"), window, this.#rolling);
    this.node = el("section.card", { "aria-label": "Next round" }, forms, this.#refusal);
    this.node.hidden = true; // until it has its defaults
  }

  /** The defaults are the window of the round on show, or else a first day. */
  follow(grid, round) {
    const horizon = round?.horizon ?? firstDay(grid);
    const [clock, before] = [new Clock(horizon), this.#shown];
    const left = Math.floor(clock.position(grid.data_end) + 1e-9);
    this.#shown = { round, clock, left };
    this.node.hidden = false;
    this.#moved.max = Math.min(clock.periods, left - 1);
    this.#rolling.hidden = round?.total_cost == null || left < 2;
    if (before.round?.id === round?.id && before.clock?.start === clock.start) return;
    this.#from.value = clock.fieldValue(0);
    this.#periods.value = clock.periods;
    this.#offer.value = round?.request.offer ?? "auto";
    fill(this.#refusal);
  }

  get #request() {
    const [offer, periods] = [this.#offer.value, this.#periods.valueAsNumber];
    return { ...this.#shown.round?.request, offer, periods };
  }

  /** The same window again starts from the same earlier round. */
  #overWindow() {
    const { clock } = this.#shown;
    if (this.#from.value === clock.fieldValue(0)) return { ...this.#request, start: clock.start };
    return { ...this.#request, start: this.#from.value, after: null };
  }

  /** The window shrinks where the data end. */
  #rolledOn() {
    const [{ round, clock, left }, moved] = [this.#shown, this.#moved.valueAsNumber];
    const periods = Math.min(this.#request.periods || clock.periods, left - moved);
    return { ...this.#request, after: round.id, start: clock.startOf(moved), periods };
  }
}
