// The outages that stand, and the form by which an operator enters one on the diagram.

import { Clock } from "../shared/clock.js";
import { button, el, field, fill } from "../shared/dom.js";
import { card, guarded, notice, table } from "../shared/widgets.js";
import { keyOfOutage } from "./network.js";
import { outageName } from "./rolling.js";

const SHIFT_HOURS = 12;

export class Outages {
  standing = [];
  #list = el("div");
  #refusal = el("div");
  #listed;

  /** Where it warns of outages that the round on show does not have. */
  warning = el("div");
  node = card(
    { title: "Outages", note: "Times are on the clock of the profiles." },
    this.#refusal,
    this.#list,
  );

  /** `start(request)` starts a round, and is false for a viewer. `changed()` is awaited. */
  constructor(api, { branches, start, changed }) {
    Object.assign(this, { api, start, changed });
    this.branches = new Map(branches.map((branch) => [branch.row, branch]));
  }

  async refresh() {
    this.standing = await this.api.get("outages");
    const before = this.#listed;
    this.#listed = JSON.stringify(this.standing);
    if (this.#listed === before) return;
    const header = ["Outage", "From", "Until", ...(this.start ? ["Actions"] : [])];
    const rows = this.standing.map((outage) => this.#row(outage));
    fill(this.#list, table("Outages", header, rows, { words: 4 }));
    this.node.hidden = !rows.length;
  }

  /** Warns of those that touch a dispatch's periods, and came after it. */
  compareWith(dispatch) {
    const clock = dispatch && new Clock(dispatch.horizon);
    const same = (one, other) =>
      keyOfOutage(one) === keyOfOutage(other) &&
      ["start", "end", "limit_mw"].every((key) => one[key] === other[key]);
    const isNew = (outage) =>
      clock.touches(outage, 0, clock.periods - 1) &&
      !dispatch.outages?.some((known) => same(known, outage));
    const names = dispatch ? this.standing.filter(isNew).map((one) => this.#name(one)) : [];
    const warning = names.length > 0 && notice("warn", "Not in this dispatch yet", names);
    if (warning.textContent !== this.warning.textContent) fill(this.warning, warning);
  }

  /** For a line or a unit of the diagram. By default it is out for a shift, from period `first`. */
  form(item, clock, first) {
    const end = Math.min(first + Math.ceil(SHIFT_HOURS / clock.hours), clock.periods);
    const time = (t) =>
      el("input", { type: "datetime-local", required: true, value: clock.fieldValue(t) });
    const [from, until, refusal] = [time(first), time(end), el("div")];
    const limit = el("input", { type: "number", min: 0, step: "any", placeholder: "Out" });
    const onsubmit = guarded(refusal, "The outage was refused", async () => {
      const limit_mw = limit.value ? limit.valueAsNumber : null;
      await this.api.post("outages", {
        ...item.outage,
        start: from.value,
        end: until.value,
        limit_mw,
      });
      await this.changed();
    });
    const fields = [field("From", from), field("Until", until), field("Limit to (MW)", limit)];
    const own = this.standing.filter((outage) => keyOfOutage(outage) === item.key);
    const back = guarded(refusal, "The outage was not withdrawn", () => this.#withdraw(own));
    const buttons = [el("button", {}, "Take out"), own.length > 0 && button("Put back", back)];
    return el("form.form", { onsubmit }, fields, el("div.controls", {}, buttons), refusal);
  }

  async #withdraw(outages) {
    for (const { id } of outages) await this.api.delete(`outages/${id}`);
    await this.changed();
  }

  #name(outage) {
    return outageName(outage, this.branches.get(outage.branch));
  }

  #row(outage) {
    const name = this.#name(outage);
    const act = (text, title, action) =>
      button(text, guarded(this.#refusal, title, action), { "aria-label": `${text}: ${name}` });
    const actions = this.start && [
      act("Clear again from it", "The round did not start", async () =>
        this.start(await requestFrom(this.api, outage)),
      ),
      act("Withdraw", "The outage was not withdrawn", () => this.#withdraw([outage])),
    ];
    const times = [outage.start, outage.end].map((time) => time.replace("T", " "));
    return [name, ...times, ...(actions ? [el("div.controls", {}, actions)] : [])];
  }
}

/** The rest of the latest dispatch from the outage on, or all of it if the outage starts outside. */
async function requestFrom(api, outage) {
  const { items } = await api.get("rounds?limit=200");
  const latest = items.find(({ total_cost }) => total_cost !== null);
  if (!latest) return {};
  const clock = new Clock(latest.horizon);
  const first = Math.floor(clock.position(outage.start));
  const t = first > 0 && first < clock.periods ? first : 0;
  const after = t ? latest.id : latest.request.after;
  return { ...latest.request, after, start: clock.startOf(t), periods: clock.periods - t };
}
