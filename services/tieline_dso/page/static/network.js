// The feeder as a diagram: voltages, loading, DERs and open switches.

import { COLOURS, faded } from "../shared/charts.js";
import { capital, count, number, percent } from "../shared/format.js";
import { busItems, NetworkCard } from "../shared/network.js";
import { branchLook, colourScale, IDLE_KEY, keyEntries, LOADING_KEY } from "../shared/scales.js";
import { least, most } from "../shared/series.js";
import { setpointsById } from "./setpoints.js";

const MARKS = {
  generator: ["square", COLOURS.blue, "Generator"],
  renewable: ["triangle", COLOURS.green, "Renewable"],
  storage: ["diamond", COLOURS.orange, "Battery"],
};
const DEMAND = ["down", COLOURS.purple, "Flexible demand"];
const OPEN = { colour: COLOURS.blue, width: 1.5, dashed: true };
const DEAD = { colour: faded(COLOURS.grey, 0.4), width: 1, hollow: true };
const OUTSIDE_PU = 1e-5;

export function kindName(kind) {
  return capital(kind.replaceAll("_", " "));
}

export function switchName({ name, from_bus, to_bus, row }) {
  return `Branch ${from_bus}–${to_bus} (${name ?? `row ${row}`})`;
}

export class FeederDiagram {
  #buses;
  #ders;

  /** Takes replies of the API. `actionsOf(item)` gives the controls of an item. */
  constructor({ buses, branches }, actionsOf) {
    this.#buses = busItems(buses);
    for (const bus of this.#buses.items.filter(({ is_substation }) => is_substation)) {
      Object.assign(bus, { name: `${bus.name}, the substation`, shape: "square", isFew: true });
    }
    const lines = branches.map((branch) => ({
      key: `branch ${branch.row}`,
      name: switchName(branch),
      row: branch.row,
      isBent: !branch.normally_closed,
      ends: [branch.from_bus, branch.to_bus].map(this.#buses.at),
    }));
    const parts = { buses: this.#buses.items, branches: lines, units: [] };
    this.card = new NetworkCard("Feeder", parts, actionsOf);
    this.node = this.card.node;
    this.hint = `Pick a bus, a branch or a DER${actionsOf ? ", to see it or act on it" : ""}.`;
  }

  /** The switches and DERs as they are now, with the results of a `delivery` if there is one. */
  show({ buses, branches, ders, delivery, clock }) {
    const units = ders.map(({ id, kind, terms }) => {
      const [shape, colour] = MARKS[kind] ?? DEMAND;
      const bus = this.#buses.at(terms.bus);
      return { key: `der ${id}`, name: id, label: id, der: id, kind, bus, shape, colour };
    });
    const keys = JSON.stringify(units.map(({ key, kind, bus }) => [key, kind, bus?.key]));
    if (keys !== this.#ders) this.card.replaceUnits(units.filter(({ bus }) => bus));
    this.#ders = keys;
    const now = {
      dead: new Set(buses.filter((bus) => bus.distance_pu === null).map(({ bus }) => bus)),
      branches: new Map(branches.map((branch) => [branch.row, branch])),
      ders: new Map(ders.map((der) => [der.id, der])),
    };
    const results = delivery ? resultsOf(delivery) : NO_RESULTS;
    const marks = new Set(ders.map(({ kind }) => MARKS[kind] ?? DEMAND));
    this.card.show({
      clock: delivery ? clock : undefined,
      notable: results.notable,
      hint: this.hint,
      key: [results.key, keyEntries([["dash", COLOURS.blue, "Open"], ...marks, IDLE_KEY])],
      summary: (t) => `${results.summary(t)} ${now.dead.size ? cutOff(now.dead.size) : ""}`,
      lookOf: (item, t) => lookOf(item, t, now, results),
      factsOf: (item, t) => factsOf(item, t, now, results),
    });
  }
}

function cutOff(buses) {
  return `${count(buses, "bus is", "buses are")} cut off.`;
}

const NO_RESULTS = {
  summary: () => "Voltages and flows appear here after an order.",
  bus: () => ({}),
  branch: () => ({}),
  der: () => undefined,
};

/** Functions that look up a delivery's values, which are undefined for an item that it lacks. */
function resultsOf(delivery) {
  const { ac, branches, v_min_pu, v_max_pu, shed_mw } = delivery;
  const byPeriod = ac.voltage_pu.map((solved, t) => solved ?? delivery.voltage_pu[t]);
  const [lowest, highest] = [least, most].map((end) => byPeriod.map(end));
  const [low, high] = [least(lowest), Math.max(most(highest), least(lowest) + 0.002)];
  const scale = colourScale("Voltage (pu)", low, high, (pu) => number(pu, 3));
  const busAt = new Map(delivery.buses.map((bus, k) => [bus, k]));
  const branchAt = new Map(branches?.rows.map((row, k) => [row, k]));
  const largest = most((branches?.mva ?? []).map((mva) => most(mva ?? [])));
  const setpoints = setpointsById(delivery);
  return {
    notable: lowest.indexOf(low),
    key: [
      scale.key,
      keyEntries([["dot", faded(COLOURS.red, 0.35), "Beyond a limit"], ...LOADING_KEY]),
    ],
    summary(t) {
      const where = delivery.buses[byPeriod[t].indexOf(lowest[t])];
      return `Voltage: ${number(lowest[t], 3)} pu at bus ${where}, up to ${number(highest[t], 3)} pu.`;
    },
    bus({ number: bus }, t) {
      const k = busAt.get(bus);
      const pu = byPeriod[t][k];
      if (pu === undefined) return {};
      const beyond = Math.max((v_min_pu?.[k] ?? 0) - pu, pu - (v_max_pu?.[k] ?? Infinity));
      return { pu, colour: scale.of(pu), isOutside: beyond > OUTSIDE_PU, shed: shed_mw[bus]?.[t] };
    },
    branch({ row }, t) {
      const k = branchAt.get(row);
      const [loading, mva] = [branches?.loading[t]?.[k], branches?.mva?.[t]?.[k]];
      return { loading, mva, size: largest > 0 ? (mva ?? 0) / largest : (loading ?? 0) / 2 };
    },
    der: ({ der }) => setpoints.get(der),
  };
}

function lookOf(item, t, now, results) {
  if (item.ends) {
    const { closed, normally_closed } = now.branches.get(item.row);
    const switched = closed !== normally_closed && { halo: COLOURS.sky };
    if (!closed) return { ...OPEN, ...switched };
    const { loading, size = 0.1 } = results.branch(item, t);
    const look = branchLook(loading, Math.min(size, 1));
    return now.dead.has(item.ends[0].number) ? DEAD : { ...switched, ...look };
  }
  if (item.der) {
    const isOff = now.dead.has(item.bus.number) || now.ders.get(item.der).status === "withdrawn";
    return { colour: item.colour, hollow: isOff || Math.abs(results.der(item)?.p_mw[t]) < 1e-6 };
  }
  const { colour = COLOURS.grey, isOutside, shed } = results.bus(item, t);
  if (now.dead.has(item.number)) return { ...DEAD, colour: COLOURS.grey };
  return { colour, halo: (isOutside || shed > 1e-6) && COLOURS.red };
}

function factsOf(item, t, now, results) {
  const known = (label, value, unit, digits = 3) =>
    value != null && [label, `${number(value, digits)} ${unit}`];
  if (item.ends) {
    const { closed, normally_closed } = now.branches.get(item.row);
    const { loading, mva } = results.branch(item, t);
    const state = (closed ? "Closed" : "Open") + (closed === normally_closed ? "" : ", switched");
    const share = loading != null && ["Loading", percent(loading)];
    return [["State", state], known("Flow", mva, "MVA"), share];
  }
  const supply = now.dead.has((item.bus ?? item).number) && ["Supply", "Cut off"];
  if (item.der) {
    const own = results.der(item);
    return [
      ["Kind", `${kindName(item.kind)} at bus ${item.bus.number}`],
      ["Bid", capital(now.ders.get(item.der).status)],
      known("Setpoint", own?.p_mw[t], "MW"),
      known("Reactive power", own?.q_mvar?.[t], "MVAr"),
      known("Energy afterwards", own?.energy_mwh?.[t], "MWh"),
      supply,
    ];
  }
  const { pu, shed } = results.bus(item, t);
  const load = known("Load in the file", item.load_mw, "MW");
  return [known("Voltage", pu, "pu", 4), load, known("Load shed", shed, "MW"), supply];
}
