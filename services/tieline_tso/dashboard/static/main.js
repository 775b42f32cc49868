// The TSO's dashboard.

import { Clock } from "../shared/clock.js";
import { el, field, fill, options } from "../shared/dom.js";
import { downloads } from "../shared/downloads.js";
import { count, moment, number } from "../shared/format.js";
import { RoundWatcher } from "../shared/rounds.js";
import { signIn } from "../shared/session.js";
import { card, headline, masthead, notice, placeholder, table } from "../shared/widgets.js";
import { roundView } from "./round.js";

const NAME = "Transmission dispatch";
const OFFERS = [
  ["auto", "Automatic"],
  ["exact", "Exact"],
  ["interface", "Interface"],
];
const TABLES = [
  ["Tie schedules", "schedules"],
  ["Nodal prices", "prices"],
  ["Generation", "generation"],
  ["Line flows", "flows"],
  ["Settlement", "settlement"],
];

signIn(NAME, async ({ api, role, signOut }) => {
  const [view, refusal] = [el("div.stack"), el("div")];
  const spoken = el("p.spoken", { role: "status" });
  const grid = await api.get("grid");
  const watcher = new RoundWatcher(api, {
    describe,
    busy: (round) => round.status === "running",
    async show(round) {
      if (!round) return fill(view, firstUse(grid, role));
      const exports = round.total_cost !== null && exportCard(api, round);
      fill(view, await roundView(api, round), exports);
      const news = `The round is ${round.status}.`;
      if (spoken.textContent !== news) spoken.textContent = news;
    },
  });
  const start = role === "operator" && startForm(api, watcher, refusal);
  fill(
    document.body,
    masthead(`${NAME} · ${grid.id}`, watcher.controls, start, signOut),
    el("main", {}, watcher.trouble, refusal, view, spoken),
  );
  await watcher.refresh();
});

function describe({ created_at, status, total_cost }) {
  const cost = total_cost === null ? "" : ` · ${number(total_cost, 0)} USD`;
  return `${moment(created_at)} · ${status}${cost}`;
}

function startForm(api, watcher, refusal) {
  const offer = el("select", {}, options(OFFERS));
  const submit = el("button.primary", {}, "Start round");
  const onsubmit = async (event) => {
    event.preventDefault();
    // A disabled button would lose the keyboard's focus.
    if (submit.ariaDisabled) return;
    submit.ariaDisabled = "true";
    try {
      await api.post("rounds", { offer: offer.value });
      fill(refusal);
      await watcher.open("");
    } catch (error) {
      fill(refusal, notice("bad", "The round did not start", error.message));
    }
    submit.ariaDisabled = null;
  };
  return el("form.controls", { onsubmit }, field("Offers", offer), submit);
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
  return card({ title: "Download as CSV" }, downloads(api, files));
}
