// Each tie's schedule inside the band that its offer allows.

import { band, Chart, COLOURS, legend, steps } from "../shared/charts.js";
import { button, el, fill } from "../shared/dom.js";
import { number } from "../shared/format.js";
import { badge, card, disclosure, pager, table } from "../shared/widgets.js";

const PAGE_SIZE = 10;
const TICKS = { nticks: 6 };

/** `openRegion(dso)` shows that DSO's projected region. */
export function tiesCard(result, openRegion) {
  const { round, clock, dispatch } = result;
  const dsos = Object.keys(round.dsos);
  if (!dsos.length) return null;
  const panels = el("div.ties");
  const controls = pager(dsos, PAGE_SIZE, async (shown) => {
    const made = shown.map((dso) => panel(result, dso, openRegion));
    fill(
      panels,
      made.map(({ node }) => node),
    );
    // One at a time, so that a region never waits for all, and only while they are on the page.
    for (const { node, addBand } of made.filter(({ addBand }) => addBand)) {
      await addBand();
      await new Promise(requestAnimationFrame);
      if (!node.isConnected) break;
    }
  });
  const key = el("p.key", {}, legend(traces(clock, [], { lower_mw: [], upper_mw: [] })));
  const numbers = disclosure("Show the numbers", () => {
    const cell = (dso, t) => {
      const { state, held_at } = round.dsos[dso];
      const mark = state === "held" ? ` (held${held_at ? `: ${held_at[t]}` : ""})` : "";
      return number(dispatch.tie_mw[dso][t]) + mark;
    };
    const row = (_, t) => [clock.label(t), ...dsos.map((dso) => cell(dso, t))];
    const rows = Array.from({ length: clock.periods }, row);
    return table("Tie schedules", ["Import (MW)", ...dsos], rows);
  });
  const note = "Above zero the DSO imports, and below zero it exports.";
  return card({ title: "Tie schedules", note, controls }, panels, key, numbers);
}

function traces(clock, tieMw, limits) {
  const schedule = steps(clock, "Schedule", tieMw, COLOURS.blue);
  if (!limits) return [schedule];
  const sides = [
    ["Least offered", limits.lower_mw],
    ["Most offered", limits.upper_mw],
  ];
  return [...band(clock, "Feasible band", ...sides, COLOURS.sky), schedule];
}

function panel({ round, clock, dispatch, get }, dso, openRegion) {
  const { state, fault } = round.dsos[dso];
  const chart = new Chart(`Tie schedule of ${dso}`, { small: true });
  const draw = (limits) =>
    chart.overTime(clock, "Import (MW)", traces(clock, dispatch.tie_mw[dso], limits), TICKS);
  const label = { "aria-label": `Region of ${dso}`, class: "link" };
  const head = el("header", {}, el("h3", {}, dso), fault && badge(state));
  const node = el("div", {}, head, chart.node);
  draw();
  if (state === "held") return { node };
  head.append(button("Region", () => openRegion(dso), label));
  const explain = (error) => node.append(el("p.note", {}, `No band: ${error.message}`));
  return { node, addBand: () => get(`offers/${dso}/band`).then(draw, explain) };
}
