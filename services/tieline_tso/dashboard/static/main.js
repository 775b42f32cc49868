// The TSO's dashboard.

import { Clock } from "../shared/clock.js";
import { el, field, fill, options } from "../shared/dom.js";
import { downloads } from "../shared/downloads.js";
import { count, moment, number } from "../shared/format.js";
import { RoundWatcher } from "../shared/rounds.js";
import { signIn } from "../shared/session.js";
import { startingCard } from "../shared/starting.js";
import { card, guarded, headline, masthead, placeholder, table } from "../shared/widgets.js";
import { outagePanel } from "./outages.js";
import { rollingCard } from "./rolling.js";
import { roundView } from "./round.js";

const NAME = "Transmission dispatch";
const OFFERS = [
  ["auto", "Automatic"],
  ["exact", "Projection"],
  ["interface", "Interface"],
];
const TABLES = [
  ["Tie schedules", "schedules"],
  ["Nodal prices", "prices"],
  ["Generation", "generation"],
  ["Line flows", "flows"],
  ["Losses", "losses"],
  ["Security", "security"],
  ["Settlement", "settlement"],
];

signIn(NAME, async ({ api, role, signOut }) => {
  const [view, refusal] = [el("div.stack"), el("div")];
  const spoken = el("p.spoken", { role: "status" });
  const grid = await api.get("grid");
  const start =
    role === "operator" && ((request) => api.post("rounds", request).then(() => watcher.open("")));
  const outages = outagePanel(api, start);
  const watcher = new RoundWatcher(api, {
    describe,
    busy: (round) => round.status === "running",
    alongside: () => outages.refresh(),
    async show(round) {
      if (!round) return fill(view, firstUse(grid, role));
      const cleared = round.total_cost !== null;
      const timeline = cleared && (await api.get(`rounds/${round.id}/timeline`));
      fill(
        view,
        await roundView(api, round, timeline && isRolling(timeline) && rollingCard(timeline)),
        round.started_at && startingCard(api, round.id, "Generator"),
        cleared && [exportCard(api, round), start && nextCard(start, round)],
      );
      const news = `The round is ${round.status}.`;
      if (spoken.textContent !== news) spoken.textContent = news;
    },
  });
  fill(
    document.body,
    masthead(`${NAME} · ${grid.id}`, watcher.controls, start && startForm(start, refusal), signOut),
    el("main", {}, watcher.trouble, refusal, view, outages.node, spoken),
  );
  await watcher.refresh();
});

function isRolling({ applied_periods, outages, held_periods }) {
  return applied_periods + outages.length + Object.values(held_periods).flat().length > 0;
}

function describe({ created_at, status, total_cost }) {
  const cost = total_cost === null ? "" : ` · ${number(total_cost, 0)} USD`;
  return `${moment(created_at)} · ${status}${cost}`;
}

function startForm(start, refusal) {
  const offer = el("select", {}, options(OFFERS));
  const onsubmit = guarded(refusal, "The round did not start", () => start({ offer: offer.value }));
  const submit = el("button.primary", {}, "Start round");
  return el("form.controls", { onsubmit }, field("Offers", offer), submit);
}

/** Starts a round over other periods, from the state in which the one on show leaves the units. */
function nextCard(start, { id, horizon, request }) {
  const [clock, refusal] = [new Clock(horizon), el("div")];
  const count = (value, max) => el("input", { type: "number", min: 1, max, value, required: true });
  const [moved, periods] = [count(1, clock.periods), count(clock.periods, 672)];
  const onsubmit = guarded(refusal, "The round did not start", () =>
    start({
      ...request,
      after: id,
      start: clock.startOf(moved.valueAsNumber),
      periods: periods.valueAsNumber,
    }),
  );
  const fields = [field("Move on by", moved), field("Periods to clear", periods)];
  const form = el("form.controls.entry", { onsubmit }, fields, el("button", {}, "Roll on"));
  const note = "It starts from what this round scheduled, or from a newer measurement.";
  return card({ title: "Next round", note }, form, refusal);
}

function firstUse(grid, role) {
  const clock = new Clock(grid.horizon);
  const size = [
    count(grid.buses, "bus", "buses"),
    count(grid.branches, "line"),
    count(grid.generators, "generator"),
  ];
  const advice =
    role === "operator"
      ? "Choose Start round to call every DSO for its offer."
      : "It appears here as soon as an operator starts one.";
  const rows = grid.dsos.map(({ id, bus, import_mw, export_mw }) => [
    id,
    String(bus),
    number(import_mw),
    number(export_mw),
  ]);
  const header = ["DSO", "Bus", "Import limit (MW)", "Export limit (MW)"];
  return [
    headline(clock.day, null, [clock.span, ...size]),
    el("div.card", {}, placeholder(el("b", {}, "No round has run yet"), el("br"), advice)),
    card({ title: "Connected DSOs" }, table("Ties", header, rows)),
  ];
}

function exportCard(api, { id }) {
  const files = TABLES.map(([text, name]) => [
    text,
    `rounds/${id}/${name}.csv`,
    `${name}-${id}.csv`,
  ]);
  const signed = ["Signed messages", `rounds/${id}/transcript`, `transcript-${id}.json`];
  const note = "Tables as CSV, and the messages as JSON for tieline verify.";
  return card({ title: "Download", note }, downloads(api, [...files, signed]));
}
