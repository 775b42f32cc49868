// When the most loaded lines are at or near their limits.

import { axis, Chart, COLOURS, faded, timeAxis } from "../shared/charts.js";
import { count, number, percent } from "../shared/format.js";
import { most } from "../shared/series.js";
import { card, disclosure, placeholder, table } from "../shared/widgets.js";

const DRAWN_LINES = 10;
const NEAR = 0.9;
const AT_LIMIT_MW = 1e-5;
const LEVELS = [
  ["At its limit", COLOURS.red],
  ["Above 90% of its rating", faded(COLOURS.orange, 0.55)],
  ["Lower", faded(COLOURS.grey, 0.2)],
];

export function congestionCard({ clock, dispatch }) {
  const every = [...dispatch.lines, ...(dispatch.dc_lines ?? []).map(asLine)];
  const lines = every
    .filter((line) => line.rating_mw || line.congested_periods.length)
    .map((line) => ({ name: `${line.from_bus}–${line.to_bus}`, ...line, peak: peakShare(line) }))
    .sort((a, b) => b.congested_periods.length - a.congested_periods.length || b.peak - a.peak);
  const head = { title: "Congested lines", half: true };
  if (!lines.length) return card(head, placeholder("No line has a rating or reaches a limit."));
  const congested = lines.filter((line) => line.congested_periods.length).length;
  const drawn = lines.slice(0, DRAWN_LINES);
  const all = count(every.length, "line");
  const note =
    `At a limit in some period: ${congested || "none"} of ${all}.` +
    (drawn.length < lines.length ? ` The ${drawn.length} most loaded are drawn.` : "");
  const listed = lines.slice(0, Math.max(congested, DRAWN_LINES));
  const numbers = disclosure("Show the numbers", () => lineTable(listed));
  return card({ ...head, note }, timeline(clock, drawn).node, numbers);
}

function asLine(dc) {
  const full = (mw, t) => (Math.abs(mw) > dc.rating_mw - AT_LIMIT_MW ? [t] : []);
  const name = `${dc.from_bus}–${dc.to_bus} DC`;
  return { ...dc, name, congested_periods: dc.flow_mw.flatMap(full) };
}

function peakShare({ flow_mw, rating_mw }) {
  return rating_mw ? most(flow_mw.map(Math.abs)) / rating_mw : 0;
}

function timeline(clock, lines) {
  const cells = lines.flatMap(({ name, flow_mw, rating_mw, congested_periods }, row) =>
    flow_mw.map((mw, t) => {
      const near = rating_mw && Math.abs(mw) > NEAR * rating_mw;
      const rating = rating_mw ? ` of ${number(rating_mw, 0)}` : "";
      const text = `${name}, ${clock.label(t)}: ${number(Math.abs(mw), 1)}${rating} MW`;
      return { row, t, text, level: congested_periods.includes(t) ? 0 : near ? 1 : 2 };
    }),
  );
  const traces = LEVELS.map(([name, color], level) => {
    const own = cells.filter((cell) => cell.level === level);
    return {
      name,
      type: "bar",
      orientation: "h",
      y: own.map(({ row }) => row),
      base: own.map(({ t }) => clock.edges[t]),
      x: own.map(() => clock.periodMs * (clock.periods > 48 ? 1 : 0.92)),
      width: 0.8,
      marker: { color, line: { width: 0 } },
      hovertext: own.map(({ text }) => text),
      hoverinfo: "text",
    };
  });
  const yaxis = axis("Line (peak share of its rating)", {
    tickvals: lines.map((_, row) => row),
    ticktext: lines.map(({ name, peak, rating_mw }) =>
      rating_mw ? `${name} (${number(100 * peak, 0)}%)` : name,
    ),
    range: [lines.length - 0.5, -0.5],
    showgrid: false,
    zeroline: false,
  });
  const layout = { xaxis: timeAxis(clock), yaxis, barmode: "overlay", hovermode: "closest" };
  return new Chart("Loading of the most loaded lines").show(traces, layout);
}

function lineTable(lines) {
  const rows = lines.map(({ name, rating_mw, peak, congested_periods }) => [
    name,
    number(rating_mw, 0),
    rating_mw ? percent(peak) : "–",
    String(congested_periods.length),
  ]);
  return table("Lines", ["Line", "Rating (MW)", "Peak loading", "Periods at a limit"], rows);
}
