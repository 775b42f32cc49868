// What the DERs are to do, and the tie power that results.

import { Chart, COLOURS, faded, layer, steps } from "../shared/charts.js";
import { el, field, fill, options } from "../shared/dom.js";
import { downloads } from "../shared/downloads.js";
import { count } from "../shared/format.js";
import { addUp, matters, negated } from "../shared/series.js";
import { card } from "../shared/widgets.js";

const BELOW = { stackgroup: "down" };
const VOLTAGE = "Voltage (pu)";
const colour = (k) => Object.values(COLOURS)[k % Object.keys(COLOURS).length];
const DASHED = { line: { dash: "dash" } };

export function setpointsCard({ api, path, round, clock, delivery }) {
  const views = [
    ["All DERs", "Power (MW)", () => fleet(clock, delivery)],
    ...ders(clock, delivery),
  ];
  const [chart, remark] = [new Chart("Setpoints"), el("p.note")];
  const draw = () => {
    const [, title, traces, shared] = views[der.value];
    chart.overTime(clock, title, traces(), { rangemode: title === VOLTAGE ? "normal" : "tozero" });
    fill(remark, shared > 0 && `Charging and discharging share ${count(shared, "period")}.`);
  };
  const der = el("select", { onchange: draw }, options(views.map(([name], k) => [k, name])));
  draw();
  const file = ["Download CSV", `rounds/${path}/setpoints.csv`, `setpoints-${round.id}.csv`];
  const controls = [field("DER", der), api && downloads(api, [file])];
  const head = { title: "Setpoints", note: "Positive into the feeder.", controls, half: true };
  return card(head, chart.node, remark, chart.numbers(clock, 3));
}

/** The setpoints of every DER, by its id. */
export function setpointsById(delivery) {
  const entries = Object.values(delivery).flatMap((group) => Object.entries(group ?? {}));
  return new Map(entries.filter(([, own]) => own?.p_mw));
}

/** The ids and setpoints of flexible demand, and of any kind with no view of its own below. */
function others({ generators: _g, renewables: _r, storage: _s, tap_changer: _t, ...rest }) {
  return [...setpointsById(rest)];
}

function fleet(clock, delivery) {
  const { generators, renewables, storage, shed_mw } = delivery;
  const total = (kind, key) =>
    addUp(
      Object.values(kind).map((one) => one[key]),
      clock.periods,
    );
  const layers = [
    ["Generators", total(generators, "p_mw"), COLOURS.blue],
    ["Renewables", total(renewables, "p_mw"), COLOURS.green],
    ["Discharging", total(storage, "discharge_mw"), COLOURS.orange],
    ["Load shed", addUp(Object.values(shed_mw), clock.periods), COLOURS.red],
    ["Curtailed", total(renewables, "curtailed_mw"), faded(COLOURS.green, 0.3)],
    ["Charging", negated(total(storage, "charge_mw")), COLOURS.purple, BELOW],
    ["Flexible demand", total(Object.fromEntries(others(delivery)), "p_mw"), COLOURS.grey, BELOW],
  ];
  return layers.filter(([, mw], k) => !k || matters(mw)).map((one) => layer(clock, ...one));
}

/** For each DER: its name, its axis, its traces, and the periods in which it flows both ways. */
function ders(clock, delivery) {
  const { generators, renewables, storage, tap_changer = {} } = delivery;
  const line = (name, values, colour) =>
    values ? [steps(clock, name, values, colour, DASHED)] : [];
  const reactive = (q_mvar, colour = COLOURS.red) => line("Reactive (MVAr)", q_mvar, colour);
  return [
    ...Object.entries(generators).map(([id, { p_mw, q_mvar }]) => [
      id,
      "Power (MW, MVAr)",
      () => [layer(clock, "Active (MW)", p_mw, COLOURS.blue), ...reactive(q_mvar, COLOURS.orange)],
    ]),
    ...Object.entries(renewables).map(([id, { p_mw, curtailed_mw, q_mvar }]) => [
      id,
      q_mvar ? "Power (MW, MVAr)" : "Power (MW)",
      () => [
        layer(clock, "Output", p_mw, COLOURS.green),
        layer(clock, "Curtailed", curtailed_mw, faded(COLOURS.green, 0.3)),
        ...reactive(q_mvar),
      ],
    ]),
    ...Object.entries(storage).map(
      ([id, { charge_mw, discharge_mw, energy_mwh, simultaneous, q_mvar, unmet_mwh }]) => [
        id,
        "Power (MW), energy (MWh)",
        () => [
          layer(clock, "Discharging (MW)", discharge_mw, COLOURS.orange),
          layer(clock, "Charging (MW)", negated(charge_mw), COLOURS.purple, BELOW),
          steps(clock, "Stored at the period’s end (MWh)", energy_mwh, COLOURS.blue, DASHED),
          ...reactive(q_mvar),
          ...line("Target missed by (MWh)", unmet_mwh, COLOURS.grey),
        ],
        simultaneous.filter(Boolean).length,
      ],
    ),
    ...others(delivery).map(([id, { p_mw, energy_mwh, unmet_mwh }]) => [
      id,
      "Power (MW), energy (MWh)",
      () => [
        layer(clock, "Power (MW)", p_mw, COLOURS.grey),
        ...line("Energy at the period’s end (MWh)", energy_mwh, COLOURS.blue),
        ...line("Unmet (MWh)", unmet_mwh, COLOURS.red),
      ],
    ]),
    ...Object.entries({ Regulators: delivery.taps, Capacitors: delivery.capacitors })
      .filter(([, each]) => Object.keys(each ?? {}).length)
      .map(([name, each]) => [
        name,
        name === "Regulators" ? "Steps from neutral" : "Steps closed",
        () => Object.entries(each).map(([id, at], k) => steps(clock, id, at, colour(k))),
      ]),
    ...Object.entries(tap_changer).map(([id, { voltage_pu }]) => [
      id,
      VOLTAGE,
      () => [steps(clock, "Substation", voltage_pu, COLOURS.blue)],
    ]),
  ];
}

export function tieCard({ clock, round, delivery: { ac } }) {
  const chart = new Chart("Tie power").overTime(clock, "Import (MW)", [
    steps(clock, "Ordered", round.order.tie_mw, COLOURS.blue),
    steps(clock, "AC, with losses", ac.tie_mw, COLOURS.red, DASHED),
  ]);
  const note = "The TSO’s order, and what the substation will really carry.";
  return card({ title: "Tie power", note, half: true }, chart.node, chart.numbers(clock, 3));
}
