// The feeder's voltages, by the model that dispatched it and by the AC check.

import { axis, band, Chart, COLOURS, literal, steps } from "../shared/charts.js";
import { number } from "../shared/format.js";
import { least, most } from "../shared/series.js";
import { card, periodSlider, table } from "../shared/widgets.js";

const VOLTAGE = "Voltage (pu)";
const DISTANCE = "Distance from the substation (pu of impedance)";
const DIGITS = { hoverformat: ".4f", nticks: 8 };
const PHASE_COLOURS = [COLOURS.blue, COLOURS.orange, COLOURS.green, COLOURS.purple];
const MOST_MARKERS = 200;

/** The name of the model that the DSO dispatched by. */
function model({ physics }) {
  return physics === "ac" ? "AC model" : "Linear model";
}

/** Each branch is a line between the voltages at its ends, so a lateral forks where it starts. */
export function profileCard({ clock, delivery, buses, branches }) {
  const distances = distancesOf(delivery, buses);
  const closed = new Set(
    delivery.branches?.rows ?? branches.flatMap((b) => (b.closed ? b.row : [])),
  );
  const position = new Map(delivery.buses.map((bus, k) => [bus, k]));
  const links = branches
    .filter(({ row }) => closed.has(row))
    .map(({ from_bus, to_bus }) => [from_bus, to_bus].map((bus) => position.get(bus)));
  const groups = delivery.phases ? byPhase(delivery) : byModel(delivery);
  const byPeriod = delivery.phases?.voltage_pu ?? delivery.voltage_pu;
  const limits = [delivery.v_min_pu ?? [], delivery.v_max_pu ?? []].map((side) =>
    side.filter(Boolean),
  );
  // One range for all periods, so that moving the slider shows the voltages move.
  const all = [byPeriod, delivery.ac.voltage_pu, limits].flat(2).filter(Boolean);
  const range = [least(all) - 0.003, most(all) + 0.003];

  const title = delivery.phases ? "Voltage at each node" : "Voltage at each bus";
  const chart = new Chart(title);
  const draw = () => {
    const traces = groups.flatMap((group) => tracesOf(group, slider.period, distances, links));
    chart.show([...traces, limitTrace(limits, most(distances.map((pu) => pu ?? 0)))], {
      xaxis: axis(DISTANCE, { showgrid: false, zeroline: false }),
      yaxis: axis(VOLTAGE, { range: [...range], ...DIGITS }),
      hovermode: "closest",
    });
  };
  const slider = periodSlider(clock, [...byPeriod.keys()], draw);
  const lowest = byPeriod.map(least);
  slider.choose(lowest.indexOf(least(lowest)));
  draw();
  const numbers = chart.disclose(() => {
    const row = (bus, k) => [
      String(bus),
      number(distances[k], 4),
      ...groups.map((group) => number(group.pu(slider.period, k), 4)),
    ];
    const header = ["Bus", "Distance (pu)", ...groups.map(({ name }) => `${name} (pu)`)];
    return table(title, header, delivery.buses.map(row));
  });
  const head = delivery.phases
    ? {
        title: "Voltage by phase",
        note: "To neutral, or between phases where a bus is ungrounded.",
      }
    : { title: "Voltage profile", note: "Along each path from the substation." };
  return card({ ...head, controls: slider.node, half: true }, chart.node, numbers);
}

/** By the delivery's buses. One that has been cut off since has none. */
function distancesOf(delivery, buses) {
  const now = new Map(buses.map(({ bus, distance_pu }) => [bus, distance_pu]));
  return delivery.branches?.distance_pu ?? delivery.buses.map((bus) => now.get(bus) ?? null);
}

/** A group has a voltage `pu(t, k)` at some of the buses, and `labels` for them. */
function byModel({ buses, voltage_pu, ac, confirmation }) {
  const labels = buses.map((bus) => `Bus ${bus}`);
  const modelled = { name: model(confirmation), pu: (t, k) => voltage_pu[t][k], hasMarkers: false };
  const solved = { name: "AC", pu: (t, k) => ac.voltage_pu[t]?.[k], hasLines: false };
  return [
    { ...modelled, colour: COLOURS.blue, labels },
    { ...solved, colour: COLOURS.red, labels },
  ];
}

/** `675.1` is a phase to neutral, and `799.1.2` is between two phases. */
function byPhase({ buses, phases: { nodes, bus, voltage_pu } }) {
  const nameOf = (node) => {
    const [first, second] = nodes[node].slice(String(buses[bus[node]]).length + 1).split(".");
    return second ? `Phases ${first}–${second}` : `Phase ${first}`;
  };
  return [...Map.groupBy(nodes.keys(), nameOf)].map(([name, members], k) => {
    const nodeAt = new Map(members.map((node) => [bus[node], node]));
    return {
      name,
      colour: PHASE_COLOURS[k % PHASE_COLOURS.length],
      labels: buses.map((_, at) => nodes[nodeAt.get(at)]),
      pu: (t, at) => voltage_pu[t][nodeAt.get(at)],
    };
  });
}

function tracesOf({ name, colour, labels, pu, hasLines = true, hasMarkers = true }, t, x, links) {
  const isKnown = (k) => x[k] != null && pu(t, k) != null;
  const points = (ks) => ({ x: ks.map((k) => x[k] ?? null), y: ks.map((k) => pu(t, k) ?? null) });
  const known = [...x.keys()].filter(isKnown);
  const lines = {
    name: hasMarkers ? `${name}, branches` : name,
    ...points(links.filter((ends) => ends.every(isKnown)).flatMap((ends) => [...ends, -1])),
    mode: "lines",
    line: { color: colour, width: 1.5 },
    hoverinfo: "skip",
    showlegend: !hasMarkers,
  };
  const markers = {
    name: known.length ? name : `${name}: no solution in this period`,
    ...points(known),
    text: known.map((k) => literal(labels[k])),
    hovertemplate: "%{text}: %{y:.4f} pu<extra></extra>",
    mode: "markers",
    marker: { color: colour, size: x.length > MOST_MARKERS ? 2 : 5 },
  };
  return [hasLines && lines, hasMarkers && markers].filter(Boolean);
}

/** Each limit that some bus has, across the whole chart. */
function limitTrace(limits, furthest) {
  const levels = [...new Set(limits.flat())];
  return {
    name: "Limits",
    x: levels.flatMap(() => [0, furthest, null]),
    y: levels.flatMap((pu) => [pu, pu, null]),
    mode: "lines",
    line: { color: COLOURS.grey, dash: "dash", width: 1 },
    hoverinfo: "skip",
  };
}

export function rangeCard({ clock, delivery: { voltage_pu, ac, confirmation } }) {
  const linear = [
    ["Lowest, model", voltage_pu.map(least)],
    ["Highest, model", voltage_pu.map(most)],
  ];
  const traces = [
    ...band(clock, `${model(confirmation)}, all buses`, ...linear, COLOURS.sky),
    steps(clock, "Highest, AC", ac.max_voltage_pu, COLOURS.red, { line: { dash: "dash" } }),
    steps(clock, "Lowest, AC", ac.min_voltage_pu, COLOURS.red),
  ];
  const chart = new Chart("Voltage range").overTime(clock, VOLTAGE, traces, DIGITS);
  const errors = ac.voltage_error_pu.filter((pu) => pu !== null);
  const note = errors.length
    ? `The model is within ${number(most(errors), 4)} pu of the AC power flow.`
    : "The AC power flow found no solution.";
  return card({ title: "Voltage range", note, half: true }, chart.node, chart.numbers(clock, 4));
}
