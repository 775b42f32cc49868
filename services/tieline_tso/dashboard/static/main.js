// The TSO's dashboard.

import { Clock } from "../shared/clock.js";
import { el, fill } from "../shared/dom.js";
import { downloads } from "../shared/downloads.js";
import { count, moment, number } from "../shared/format.js";
import { RoundWatcher } from "../shared/rounds.js";
import { signIn } from "../shared/session.js";
import { startingCard } from "../shared/starting.js";
import { card, headline, masthead, table } from "../shared/widgets.js";
import { GridDiagram } from "./network.js";
import { firstDay, NextRound } from "./next.js";
import { Outages } from "./outages.js";
import { rollingCard } from "./rolling.js";
import { roundView } from "./round.js";

const NAME = "Transmission dispatch";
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
  const [above, below] = [el("div.stack"), el("div.stack")];
  const spoken = el("p.spoken", { role: "status" });
  let [grid, buses, branches, generators] = await Promise.all(
    ["grid", "buses", "branches", "generators"].map((path) => api.get(path)),
  );
  let ended = {}; // the round on show with any dispatch, or the one before it while it runs
  let formsStart; // of the window for which the diagram's form was built
  const start =
    role === "operator" && ((request) => api.post("rounds", request).then(() => watcher.open("")));
  const next = start && new NextRound(start);
  const changed = () => watcher.refresh().then(() => diagram.card.renewActions());
  const outages = new Outages(api, { branches, start, changed });
  const formOf = (item) => {
    const clock = new Clock(ended.round?.horizon ?? firstDay(grid));
    return item.outage && outages.form(item, clock, diagram.card.period);
  };
  const diagram = new GridDiagram({ buses, branches }, start ? formOf : null);

  async function show(round) {
    const hasResult = round && round.total_cost !== null;
    const timeline = hasResult && (await api.get(`rounds/${round.id}/timeline`));
    const lead = timeline && isRolling(timeline) && rollingCard(timeline);
    const { top, dispatch, rest } = round
      ? await roundView(api, round, lead)
      : firstUse(grid, role);
    if (round?.status !== "running") ended = round?.horizon ? { round, dispatch } : {};
    fill(above, top);
    fill(
      below,
      rest,
      round?.started_at && startingCard(api, round.id, "Generator"),
      hasResult && exportCard(api, round),
    );
    const news = round ? `The round is ${round.status}.` : "";
    if (spoken.textContent !== news) spoken.textContent = news;
  }

  async function alongside() {
    [grid] = await Promise.all([api.get("grid"), outages.refresh()]);
    const { round, dispatch } = ended;
    if (next) next.follow(grid, round);
    outages.compareWith(dispatch);
    diagram.show({ dispatch, generators, dsos: grid.dsos, outages: outages.standing });
    if (round?.horizon.start !== formsStart) diagram.card.renewActions();
    formsStart = round?.horizon.start;
  }

  const watcher = new RoundWatcher(api, { describe, show, alongside });
  const parts = [above, outages.warning, next?.node, diagram.node, outages.node, below];
  fill(
    document.body,
    masthead(`${NAME} · ${grid.id}`, watcher.controls, signOut),
    el("main", {}, watcher.trouble, parts, spoken),
  );
  await watcher.start();
});

function isRolling({ applied_periods, outages, held_periods }) {
  return applied_periods + outages.length + Object.values(held_periods).flat().length > 0;
}

function describe({ created_at, status, total_cost }) {
  const cost = total_cost === null ? "" : ` · ${number(total_cost, 0)} USD`;
  return `${moment(created_at)} · ${status}${cost}`;
}

function firstUse(grid, role) {
  const clock = new Clock(firstDay(grid));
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
  return {
    top: [
      headline(clock.window, null, [clock.span, ...size]),
      el("p", {}, el("b", {}, "No round has run yet."), " ", advice),
    ],
    rest: card({ title: "Connected DSOs" }, table("Ties", header, rows)),
  };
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
