// The feeder's voltages, by the model that dispatched it and by the AC check.

import { axis, band, Chart, COLOURS, steps } from "../shared/charts.js";
import { number } from "../shared/format.js";
import { least, most } from "../shared/series.js";
import { card, periodSlider, table } from "../shared/widgets.js";

export const VOLTAGE = "Voltage (pu)";
const DIGITS = { hoverformat: ".4f", nticks: 8 };
const LIMIT = { mode: "lines", line: { color: COLOURS.grey, dash: "dash", shape: "hvh" } };
const MOST_MARKERS = 200;

/** The name of the model that the DSO dispatched by. */
function model({ physics }) {
  return physics === "ac" ? "AC model" : "Linear model";
}

export function limitTraces({ buses, v_min_pu, v_max_pu }) {
  const x = buses.map(String);
  return [
    { name: "Upper limit", x, y: v_max_pu, ...LIMIT, meta: { key: "Limits" } },
    { name: "Lower limit", x, y: v_min_pu, ...LIMIT, showlegend: false },
  ];
}

/** One range for all periods, so that moving the slider shows the voltages move. */
export function voltageAxis(byPeriod, { v_min_pu, v_max_pu }) {
  const all = [...byPeriod, v_min_pu, v_max_pu].flat().filter(Boolean);
  const range = [least(all) - 0.003, most(all) + 0.003];
  return () => axis(VOLTAGE, { range, ...DIGITS });
}

/** A slider over the periods, set to the one with the lowest voltage. */
export function sliderAtLowest(clock, byPeriod, draw) {
  const slider = periodSlider(clock, [...byPeriod.keys()], draw);
  const lowest = byPeriod.map(least);
  slider.choose(lowest.indexOf(least(lowest)));
  return slider;
}

export function profileCard({ clock, delivery }) {
  const { buses, voltage_pu, ac, confirmation } = delivery;
  const chart = new Chart("Voltage at each bus");
  const yAxis = voltageAxis([...voltage_pu, ...ac.voltage_pu], delivery);
  const x = buses.map(String);
  const draw = () => {
    const [linear, solved] = [voltage_pu[slider.period], ac.voltage_pu[slider.period]];
    const marker = { color: COLOURS.red, size: buses.length > MOST_MARKERS ? 2 : 5 };
    const name = solved ? "AC" : "AC: no solution in this period";
    const traces = [
      { name: model(confirmation), x, y: linear, mode: "lines", line: { color: COLOURS.blue } },
      { name, x, y: solved ?? [], mode: "markers", marker },
      ...limitTraces(delivery),
    ];
    chart.show(traces, {
      xaxis: axis("Bus", { type: "category", nticks: 9, tickangle: 0, showgrid: false }),
      yaxis: yAxis(),
      hovermode: "x unified",
    });
  };
  const slider = sliderAtLowest(clock, voltage_pu, draw);
  draw();
  const numbers = chart.disclose(() => {
    const t = slider.period;
    const row = (bus, k) => [bus, number(voltage_pu[t][k], 4), number(ac.voltage_pu[t]?.[k], 4)];
    return table(
      "Voltage at each bus",
      ["Bus", `${model(confirmation)} (pu)`, "AC (pu)"],
      x.map(row),
    );
  });
  const head = {
    title: "Voltage profile",
    note: "In the order of the network’s file.",
    controls: slider.node,
  };
  return card({ ...head, half: true }, chart.node, numbers);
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
