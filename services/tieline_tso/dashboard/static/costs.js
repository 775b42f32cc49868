// Who bears which cost, and where coordination saves.

import { axis, Chart, COLOURS } from "../shared/charts.js";
import { number } from "../shared/format.js";
import { sum } from "../shared/series.js";
import { card, disclosure, placeholder, table } from "../shared/widgets.js";

const KINDS = ["generation", "curtailment", "shedding", "cycling"];

export function settlementCard({ round, dispatch, settlement }) {
  const { operators, settlement_usd, overload_usd, gains = {} } = settlement;
  const names = Object.keys(settlement_usd);
  const own = new Map(Object.entries(operators));
  const columns = [
    ...KINDS.map((kind) => names.map((name) => own.get(name)?.[`${kind}_usd`])),
    names.map((name) => settlement_usd[name]),
  ];
  const header = ["Operator", "Generation", "Curtailment", "Shedding", "Cycling", "Pays for ties"];
  if (overload_usd) {
    header.splice(-1, 0, "N-1 overload");
    columns.splice(
      -1,
      0,
      names.map((name) => (name === dispatch.tso ? overload_usd : null)),
    );
  }
  if (Object.keys(gains).length) {
    header.push("Gain");
    columns.push(names.map((name) => gains[name]));
  }
  const price = dispatch.settlement === "nodal" ? "its nodal price" : "the exchange price";
  const marked = (name) => (round.dsos[name]?.state === "held" ? `${name} (held)` : name);
  const rows = names.map((name, k) => [marked(name), ...columns.map((usd) => number(usd[k]))]);
  const total = ["All", ...columns.map((usd) => number(sum(usd.map((one) => one ?? 0))))];
  const head = {
    title: "Costs by operator",
    note:
      `In USD. Each tie is billed at ${price}, and those payments cancel in the total.` +
      (header.includes("Gain") ? " A gain is against dispatching alone." : ""),
  };
  return card(head, table("Costs by operator", header, rows, { total }));
}

/** [name, USD] for each side and kind of cost. */
function costItems({ operators, overload_usd = 0 }, tso) {
  const dsos = Object.entries(operators).flatMap(([name, own]) => (name === tso ? [] : [own]));
  const items = Object.entries({ TSO: [operators[tso]], DSO: dsos }).flatMap(([side, parts]) =>
    KINDS.map((kind) => [`${side} ${kind}`, sum(parts.map((part) => part[`${kind}_usd`]))]),
  );
  return items.toSpliced(KINDS.length, 0, ["TSO N-1 overload", overload_usd]);
}

export function savingCard({ round, dispatch, settlement, independent }) {
  const head = { title: "Saving against independent dispatch" };
  if (Object.values(round.dsos).some(({ state }) => state === "short")) {
    return card(head, placeholder("An order is not met, so no saving is claimed."));
  }
  if (Object.values(round.dsos).some(({ state }) => state === "held")) {
    return card(head, placeholder("A DSO is held, so no saving is claimed."));
  }
  if (!independent) {
    const why = "A feeder cannot run without exporting, or the grid cannot serve the imports.";
    return card(head, placeholder("There is no independent dispatch to compare. ", why));
  }
  const [together, alone] = [settlement, independent].map((way) => costItems(way, dispatch.tso));
  const items = together.map(([name, usd], k) => [name, usd, alone[k][1]]);
  // An unconfirmed order counts in the total, but its DSO has not split that cost by kind.
  const unconfirmed = Object.values(round.dsos).some(({ state }) => state === "unconfirmed");
  const shown = unconfirmed ? merged(items, settlement, independent) : items;
  const net = ["Net saving", settlement.total_cost, independent.total_cost];
  const row = ([name, m1, m2]) => [name, number(m1), number(m2), number(m2 - m1)];
  const numbers = disclosure("Show the numbers", () => {
    const header = ["Cost (USD)", "Coordinated", "Independent", "Saving"];
    return table(head.title, header, shown.map(row), { total: row(["Total", ...net.slice(1)]) });
  });
  const note = "Alone, each DSO would buy at the exchange price and export nothing.";
  const changed = shown.filter(([, m1, m2]) => Math.abs(m2 - m1) >= 0.005);
  return card({ ...head, note }, savingChart(changed, net).node, numbers);
}

/** The same items, with all DSOs' costs as one. */
function merged(items, ...ways) {
  const own = items.slice(0, KINDS.length + 1);
  const rest = ways.map((way, k) => way.total_cost - sum(own.map((item) => item[k + 1])));
  return [...own, ["DSO costs", ...rest]];
}

function savingChart(items, net) {
  const label = ([name, m1, m2]) => `${name}<br>${number(m2 - m1)} USD`;
  const bars = (name, color, own) => ({
    name,
    type: "bar",
    orientation: "h",
    y: own.map(label),
    x: own.map(([, m1, m2]) => m2 - m1),
    width: 0.6,
    marker: { color, line: { width: 0 } },
    hovertemplate: "%{x:,.2f} USD<extra></extra>",
    showlegend: own.length > 0,
  });
  const traces = [
    bars(
      "Costs less",
      COLOURS.sky,
      items.filter(([, m1, m2]) => m1 < m2),
    ),
    bars(
      "Costs more",
      COLOURS.orange,
      items.filter(([, m1, m2]) => m1 > m2),
    ),
    bars("Net", COLOURS.blue, [net]),
  ];
  const categoryarray = [...items, net].map(label).reverse();
  return new Chart("Saving by kind of cost").show(traces, {
    xaxis: axis("Saving (USD)", { nticks: 6, tickangle: 0 }),
    yaxis: axis("", { type: "category", categoryarray, showgrid: false }),
    barmode: "overlay",
  });
}
