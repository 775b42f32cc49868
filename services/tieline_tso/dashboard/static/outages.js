// The outages that stand. An operator enters one here, and clears again from its start.

import { Clock } from "../shared/clock.js";
import { button, el, field, fill, options } from "../shared/dom.js";
import { card, guarded, placeholder, table } from "../shared/widgets.js";
import { outageName } from "./rolling.js";

const KINDS = [
  ["generator", "Generator"],
  ["branch", "Branch"],
];

/** `start(request)` starts a round, and is false for a viewer. */
export function outagePanel(api, start) {
  const [list, refusal] = [el("div"), el("div")];
  let listed;

  async function refresh() {
    const outages = await api.get("outages");
    const before = listed;
    listed = JSON.stringify(outages);
    if (listed === before) return;
    const header = ["Outage", "From", "Until", ...(start ? ["Actions"] : [])];
    const shown = table("Outages", header, outages.map(row), { words: 4 });
    fill(list, outages.length ? shown : placeholder("No outage stands."));
  }

  function row(outage) {
    const name = outageName(outage);
    const act = (text, title, action) =>
      button(text, guarded(refusal, title, action), { "aria-label": `${text}: ${name}` });
    const withdraw = () => api.delete(`outages/${outage.id}`).then(refresh);
    const actions = start && [
      act("Clear again from it", "The round did not start", async () =>
        start(await requestFrom(api, outage)),
      ),
      act("Withdraw", "The outage was not withdrawn", withdraw),
    ];
    const times = [outage.start, outage.end].map((time) => time.replace("T", " "));
    return [name, ...times, ...(actions ? [el("div.controls", {}, actions)] : [])];
  }

  const note = "Rows count from 1 in the network’s file. Times are on the clock of the profiles.";
  const form = start && entryForm(refusal, (outage) => api.post("outages", outage).then(refresh));
  return { node: card({ title: "Outages", note }, form, refusal, list), refresh };
}

function entryForm(refusal, add) {
  const kind = el("select", {}, options(KINDS));
  const row = el("input", { type: "number", min: 1, required: true });
  const [from, until] = [0, 1].map(() => el("input", { type: "datetime-local", required: true }));
  const limit = el("input", { type: "number", min: 0, step: "any", placeholder: "Out" });
  const onsubmit = guarded(refusal, "The outage was refused", () =>
    add({
      [kind.value]: row.valueAsNumber,
      start: from.value,
      end: until.value,
      limit_mw: limit.value ? limit.valueAsNumber : null,
    }),
  );
  const fields = { Unit: kind, Row: row, From: from, Until: until, "Limit (MW)": limit };
  const labelled = Object.entries(fields).map(([label, control]) => field(label, control));
  return el("form.controls.entry", { onsubmit }, labelled, el("button", {}, "Add outage"));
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
