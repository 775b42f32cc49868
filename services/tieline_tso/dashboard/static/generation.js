// The generation stack.

import { Chart, COLOURS, faded, layer, steps } from "../shared/charts.js";
import { count } from "../shared/format.js";
import { addUp, matters, negated, positive, sum } from "../shared/series.js";
import { card } from "../shared/widgets.js";

// From dark to light, so that neighbours differ by more than their hue.
const THERMAL = ["#174a77", "#1f6aa5", "#4590c9", "#7ab4df"];
const OTHER_THERMAL = "#b4cfe4";

export function generationCard({ clock, dispatch }) {
  const total = (lists) => addUp(lists, clock.periods);
  const running = dispatch.units.filter(({ p_mw }) => matters(positive(p_mw)));
  running.sort((a, b) => sum(b.p_mw) - sum(a.p_mw));
  const others = running.splice(THERMAL.length).map(({ p_mw }) => positive(p_mw));
  const ties = Object.values(dispatch.tie_mw);
  const layers = [
    ...running.map(({ row, bus, p_mw }, k) => [
      `Unit ${row} (bus ${bus})`,
      positive(p_mw),
      THERMAL[k],
    ]),
    [count(others.length, "other unit"), total(others), OTHER_THERMAL],
    ["Renewables", total(dispatch.renewables.map(({ p_mw }) => p_mw)), COLOURS.green],
    ["DSO exports", total(ties.map(negated).map(positive)), COLOURS.orange],
    ["Load shed", total(Object.values(dispatch.shed_mw)), COLOURS.red],
    [
      "Curtailed",
      total(dispatch.renewables.map(({ curtailed_mw }) => curtailed_mw)),
      faded(COLOURS.green, 0.3),
    ],
  ];
  const absorbed = dispatch.units.map(({ p_mw }) => positive(negated(p_mw)));
  const losses = dispatch.losses_mw ? [dispatch.losses_mw] : [];
  const demand = total([dispatch.load_mw, ...losses, ...ties.map(positive), ...absorbed]);
  const chart = new Chart("Generation stack").overTime(
    clock,
    "Power (MW)",
    [
      ...layers.filter(([, mw]) => matters(mw)).map((one) => layer(clock, ...one)),
      steps(clock, "Demand", demand, COLOURS.purple),
    ],
    { rangemode: "tozero", tickformat: ",~r" },
  );
  const note = `On the transmission grid. Demand includes the DSOs’ imports${losses.length ? " and the losses" : ""}.`;
  return card({ title: "Generation", note, half: true }, chart.node, chart.numbers(clock));
}
