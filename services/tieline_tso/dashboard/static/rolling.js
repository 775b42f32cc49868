// What rolling rounds applied at the ties and what they planned, with outages and held periods.

import { axis, Chart, COLOURS, faded, steps, timeAxis } from "../shared/charts.js";
import { Clock } from "../shared/clock.js";
import { el, field, options } from "../shared/dom.js";
import { number } from "../shared/format.js";
import { sum } from "../shared/series.js";
import { card, table } from "../shared/widgets.js";
import { branchName } from "./security.js";

const TITLE = "Rolling plan";

/** `ends` has the buses of its branch, where they are known. */
export function outageName({ generator, branch, limit_mw }, ends) {
  const line = ends?.row ? branchName(ends) : branch;
  const what = generator ? `Generator ${generator}` : `Branch ${line}`;
  return `${what} ${limit_mw ? `limited to ${number(limit_mw)} MW` : "out"}`;
}

export function rollingCard(timeline) {
  const dsos = Object.keys(timeline.tie_mw);
  if (!dsos.length) return null;
  const [clock, chart] = [new Clock(timeline), new Chart(TITLE)];
  const pairs = [["", "All DSOs"], ...dsos.map((dso) => [dso, dso])];
  const choice = el("select", { onchange: () => draw() }, options(pairs));
  const shown = () => series(timeline, clock, choice.value ? [choice.value] : dsos);
  const draw = () =>
    chart.show(traces(clock, timeline.applied_periods, shown()), {
      xaxis: timeAxis(clock),
      yaxis: axis("Import (MW)", { hoverformat: ",.2f" }),
      hovermode: "x unified",
    });
  const numbers = chart.disclose(() => {
    const { tie, first, held, outages } = shown();
    const row = (mw, t) => [
      clock.label(t),
      mw === null ? "No round" : t < timeline.applied_periods ? "Applied" : "Planned",
      held[t].join(", "),
      outages[t].join("; "),
      number(mw),
      number(first[t]),
    ];
    const header = ["Period", "State", "Held", "Outages", "Import (MW)", "First planned (MW)"];
    return table(TITLE, header, tie.map(row), { words: 4 });
  });
  draw();
  const note = "In each period the latest round counts. The first plan is that of the earliest.";
  const controls = dsos.length > 1 && field("Tie", choice);
  return card({ title: TITLE, note, controls }, chart.node, numbers);
}

function series({ tie_mw, first_planned_mw, held_periods, round_ids, outages }, clock, dsos) {
  const added = (byDso) =>
    round_ids.map((id, t) => (id === null ? null : sum(dsos.map((dso) => byDso[dso][t] ?? 0))));
  const heldSets = dsos.map((dso) => new Set(held_periods[dso]));
  return {
    tie: added(tie_mw),
    first: added(first_planned_mw),
    held: round_ids.map((_, t) => dsos.filter((_, k) => heldSets[k].has(t))),
    outages: round_ids.map((_, t) =>
      outages.filter((one) => clock.touches(one, t)).map(outageName),
    ),
  };
}

function traces(clock, applied, { tie, first, held, outages }) {
  const known = [...tie, ...first].filter((mw) => mw !== null);
  const [low, high] = [Math.min(0, ...known), Math.max(0, ...known)];
  const part = (name, colour, wanted, more) => {
    const periods = tie.map((_, t) => t).filter((t) => tie[t] !== null && wanted(t));
    // Each run of periods is drawn to its end, and then the line is broken.
    const points = periods.flatMap((t, k) => [
      [clock.edges[t], tie[t]],
      ...(periods[k + 1] === t + 1
        ? []
        : [
            [clock.edges[t + 1], tie[t]],
            [clock.edges[t + 1], null],
          ]),
    ]);
    const along = { x: points.map(([x]) => x), y: points.map(([, y]) => y) };
    return periods.length > 0 && steps(clock, name, [], colour, { ...more, ...along });
  };
  const out = outages.flatMap((own, t) => (own.length ? [clock.edges.slice(t, t + 2)] : []));
  const shading = {
    x: out.flatMap(([from, to]) => [from, from, to, to, null]),
    y: out.flatMap(() => [low, high, high, low, null]),
    fill: "toself",
    fillcolor: faded(COLOURS.orange, 0.2),
    line: { width: 0 },
    hoverinfo: "skip",
  };
  return [
    out.length > 0 && steps(clock, "Outage", [], COLOURS.orange, shading),
    part("Held", faded(COLOURS.red, 0.6), (t) => held[t].length > 0, { line: { width: 9 } }),
    steps(clock, "First planned", first, COLOURS.grey, { line: { dash: "dash" } }),
    part("Applied", COLOURS.blue, (t) => t < applied),
    part("Planned", COLOURS.green, (t) => t >= applied),
  ].filter(Boolean);
}
