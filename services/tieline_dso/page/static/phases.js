// The voltages of an unbalanced feeder, phase by phase.

import { axis, Chart, COLOURS } from "../shared/charts.js";
import { number } from "../shared/format.js";
import { card, table } from "../shared/widgets.js";
import { limitTraces, sliderAtLowest, VOLTAGE, voltageAxis } from "./voltage.js";

const TITLE = "Voltage at each node";
const STYLES = [
  { color: COLOURS.blue, symbol: "circle" },
  { color: COLOURS.orange, symbol: "square" },
  { color: COLOURS.green, symbol: "diamond" },
];

/** `675.1` is a phase to neutral, and `799.1.2` is between two phases. */
function phaseName(node, bus) {
  const [first, second] = node.slice(String(bus).length + 1).split(".");
  return second ? `Phases ${first}–${second}` : `Phase ${first}`;
}

export function phasesCard({ clock, delivery }) {
  const { nodes, bus, voltage_pu } = delivery.phases;
  const x = delivery.buses.map(String);
  const byPhase = Map.groupBy(nodes.keys(), (k) => phaseName(nodes[k], x[bus[k]]));
  const yAxis = voltageAxis(voltage_pu, delivery);
  const chart = new Chart(TITLE);
  const draw = () => {
    const traces = [...byPhase].map(([name, members], k) => ({
      name,
      x: members.map((node) => x[bus[node]]),
      y: members.map((node) => voltage_pu[slider.period][node]),
      mode: "markers",
      marker: { ...STYLES[k % STYLES.length], size: nodes.length > 400 ? 2 : 6 },
    }));
    chart.show([...traces, ...limitTraces(delivery)], {
      xaxis: axis("Bus", { type: "category", categoryarray: x, nticks: 9, showgrid: false }),
      yaxis: yAxis(),
      hovermode: "x unified",
    });
  };
  const slider = sliderAtLowest(clock, voltage_pu, draw);
  draw();
  const row = (node, k) => [node, number(voltage_pu[slider.period][k], 4)];
  const numbers = chart.disclose(() => table(TITLE, ["Node", VOLTAGE], nodes.map(row)));
  const note = "To neutral, or between phases where a bus is ungrounded.";
  const head = { title: "Voltage by phase", note, controls: slider.node, half: true };
  return card(head, chart.node, numbers);
}
