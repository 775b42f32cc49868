// The transmission grid as a diagram: prices, loading, outages, binding contingencies and ties.

import { COLOURS } from "../shared/charts.js";
import { Clock } from "../shared/clock.js";
import { number, percent } from "../shared/format.js";
import { busItems, NetworkCard } from "../shared/network.js";
import { branchLook, colourScale, IDLE_KEY, keyEntries, LOADING_KEY } from "../shared/scales.js";
import { least, most } from "../shared/series.js";
import { branchName } from "./security.js";

const OUT = { colour: COLOURS.blue, width: 2, dashed: true, hollow: true, halo: COLOURS.sky };
const KEY = [
  ...LOADING_KEY,
  ["line", COLOURS.purple, "At or over its limit after an outage"],
  ["dash", COLOURS.blue, "Out"],
  ["square", COLOURS.grey, "Generator"],
  ["triangle", COLOURS.green, "Renewable"],
  ["diamond", COLOURS.sky, "DSO"],
];
const NAMED = 3; // branches in a summary

export class GridDiagram {
  #buses;
  #units;

  /** Takes replies of the API. `actionsOf(item)` gives the controls of a branch or a generator. */
  constructor({ buses, branches }, actionsOf) {
    this.#buses = busItems(buses);
    const lines = branches.map((branch) => ({
      ...branch,
      key: `branch ${branch.row}`,
      name: `${branch.is_transformer ? "Transformer" : "Line"} ${branchName(branch)}`,
      ends: [branch.from_bus, branch.to_bus].map(this.#buses.at),
      outage: { branch: branch.row },
    }));
    const parts = { buses: this.#buses.items, branches: lines, units: [] };
    this.card = new NetworkCard("Grid", parts, actionsOf);
    this.node = this.card.node;
    this.hint = `Pick a bus, a line or a unit${actionsOf ? ", to see it or take it out" : ""}.`;
  }

  /** Without a `dispatch` it shows the bare grid. `outages` are those that stand now. */
  show({ dispatch, generators, dsos, outages = [] }) {
    const units = this.#unitsOf(dispatch?.units ?? generators, dispatch?.renewables ?? [], dsos);
    const keys = JSON.stringify(units.map(({ key, bus }) => [key, bus.key]));
    if (keys !== this.#units) this.card.replaceUnits(units);
    this.#units = keys;
    const view = dispatch ? dispatchView(dispatch, outages) : bareView(outages);
    this.card.show({ ...view, hint: this.hint });
  }

  #unitsOf(generators, plants, dsos) {
    const unit = (key, name, bus, more) => ({ key, name, bus: this.#buses.at(bus), ...more });
    return [
      ...dsos.map(({ id, bus }) =>
        unit(`dso ${id}`, `Tie of ${id}`, bus, { dso: id, label: id, ...TIE }),
      ),
      ...generators.map(({ row, bus }) =>
        unit(`generator ${row}`, `Generator ${row} at bus ${bus}`, bus, {
          outage: { generator: row },
          shape: "square",
          colour: COLOURS.grey,
        }),
      ),
      ...plants.map(({ id, bus }) => unit(`plant ${id}`, `Plant ${id}`, bus, PLANT)),
    ].filter(({ bus }) => bus);
  }
}

const TIE = { shape: "diamond", colour: COLOURS.sky, isFew: true };
const PLANT = { shape: "triangle", colour: COLOURS.green };

export function keyOfOutage({ generator, branch }) {
  return generator ? `generator ${generator}` : `branch ${branch}`;
}

function bareView(outages) {
  const out = new Set(outages.map(keyOfOutage));
  return {
    key: keyEntries(KEY.slice(3)),
    summary: () => "Prices and flows appear here after a round.",
    lookOf: (item) => (out.has(item.key) ? OUT : { colour: item.colour ?? COLOURS.grey, width: 2 }),
    factsOf: (item) => [ratingOf(item)],
  };
}

function ratingOf({ ends, rating_mw }) {
  return ends && ["Rating", rating_mw ? `${number(rating_mw, 0)} MW` : "None"];
}

function dispatchView(dispatch, standing) {
  const clock = new Clock(dispatch.horizon);
  const results = new Map([
    ...dispatch.lines.map((line, k) => [`branch ${line.row ?? k + 1}`, line]),
    ...dispatch.units.map((unit) => [`generator ${unit.row}`, unit]),
    ...dispatch.renewables.map((plant) => [`plant ${plant.id}`, plant]),
  ]);
  const contingencies = Map.groupBy(
    dispatch.security?.contingencies ?? [],
    ({ branch }) => `branch ${branch.row}`,
  );
  const contingencyOf = ({ key }, t) =>
    contingencies.get(key)?.find(({ periods }) => periods.includes(t));
  const [cleared, entered] = [dispatch.outages ?? [], standing].map((all) => inForce(clock, all));
  const prices = priceScale(Object.values(dispatch.prices).flat());
  const largest = most(dispatch.lines.map(({ flow_mw }) => most(flow_mw.map(Math.abs)))) || 1;
  const congested = (t) => dispatch.lines.filter((line) => line.congested_periods.includes(t));
  const binding = dispatch.security?.n_minus_1 ? dispatch.security.contingencies : [];
  const counts = dispatch.load_mw.map(
    (_, t) => congested(t).length + binding.filter(({ periods }) => periods.includes(t)).length,
  );

  function lookOf(item, t) {
    const [result, outage] = [results.get(item.key), cleared(item, t) ?? entered(item, t)];
    if (outage && !outage.limit_mw) return OUT;
    if (item.ends) {
      const mw = Math.abs(result?.flow_mw[t] ?? 0);
      const isFull = result?.congested_periods.includes(t);
      const look = branchLook(isFull ? 1 : item.rating_mw && mw / item.rating_mw, mw / largest);
      if (isFull || !contingencyOf(item, t)) return look;
      // It binds the dispatch only under N-1.
      return {
        ...look,
        colour: COLOURS.purple,
        halo: dispatch.security.n_minus_1 && COLOURS.purple,
      };
    }
    if (item.dso) {
      const isHeld = !(item.dso in dispatch.promised_usd);
      return { colour: item.colour, hollow: isHeld, halo: isHeld && COLOURS.orange };
    }
    if (item.bus) return { colour: item.colour, hollow: !(Math.abs(result?.p_mw[t]) > 1e-6) };
    const price = dispatch.prices[item.number]?.[t];
    const sheds = dispatch.shed_mw[item.number]?.[t] > 1e-6;
    return { colour: prices.of(price ?? 0), halo: sheds && COLOURS.red };
  }

  function factsOf(item, t) {
    const [result, mw] = [results.get(item.key), (value) => `${number(value)} MW`];
    const price = (usd) => usd !== undefined && ["Price", `${number(usd)} USD/MWh`];
    const outage = cleared(item, t) ?? entered(item, t);
    const state = outage?.limit_mw ? `Limited to ${mw(outage.limit_mw)}` : "Out";
    const marked = outage && [cleared(item, t) ? "Outage" : "From the next round", state];
    if (item.ends)
      return [...flowFacts(item, result?.flow_mw[t], contingencyOf(item, t), t), marked];
    if (item.dso) {
      const tie = dispatch.tie_mw[item.dso]?.[t];
      const flow = [tie < 0 ? "Exports" : "Imports", mw(tie && Math.abs(tie))];
      const held = !(item.dso in dispatch.promised_usd) && ["Order", "None in this round"];
      return [flow, price(dispatch.tie_prices[item.dso]?.[t]), held];
    }
    const curtailed = result?.curtailed_mw && ["Curtailed", mw(result.curtailed_mw[t])];
    if (item.bus) return [["Output", mw(result?.p_mw[t])], curtailed, marked];
    const shed = dispatch.shed_mw[item.number];
    return [price(dispatch.prices[item.number]?.[t]), shed && ["Load shed", mw(shed[t])]];
  }

  function summary(t) {
    const names = congested(t).map(({ from_bus, to_bus }) => `${from_bus}–${to_bus}`);
    const more = names.length > NAMED ? ` and ${names.length - NAMED} more` : "";
    const lines = names.length ? `At a limit: ${names.slice(0, NAMED).join(", ")}${more}.` : "";
    const now = Object.values(dispatch.prices).map((own) => own[t]);
    const range = [...new Set([least(now), most(now)].map((usd) => number(usd)))].join(" to ");
    return `${lines || "No line is at a limit."} Price: ${range} USD/MWh.`;
  }

  const key = [prices.key, keyEntries([...KEY, IDLE_KEY])];
  return { clock, notable: counts.indexOf(most(counts) || 1), key, lookOf, factsOf, summary };
}

/** One scale for all periods. It leaves out the extremes, which would flatten the rest. */
function priceScale(prices) {
  const sorted = Float64Array.from(prices).sort();
  const [low, high] = [0.02, 0.98].map((share) => sorted[Math.floor(share * sorted.length)]);
  return colourScale("Price (USD/MWh)", low, Math.max(high, low + 1), (usd) => number(usd, 1));
}

/** The function that finds an item's outage in a period. */
function inForce(clock, outages) {
  const byItem = Map.groupBy(outages, keyOfOutage);
  return ({ key }, t) => byItem.get(key)?.find((one) => clock.touches(one, t));
}

function flowFacts(branch, mw, contingency, t) {
  const towards = mw < 0 ? branch.from_bus : branch.to_bus;
  const after = contingency?.flow_mw[contingency.periods.indexOf(t)];
  return [
    ["Flow", `${number(mw && Math.abs(mw))} MW to bus ${towards}`],
    ratingOf(branch),
    branch.rating_mw && ["Loading", percent(Math.abs(mw ?? 0) / branch.rating_mw)],
    contingency && [
      `After losing ${branchName(contingency.outage)}`,
      percent(Math.abs(after) / contingency.emergency_rating_mw),
    ],
  ];
}
