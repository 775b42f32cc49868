// The paper's Table III, beside the central yardstick.

import { number } from "../shared/format.js";
import { card, table } from "../shared/widgets.js";

const NAMES = {
  coordinated: "Coordinated (M1)",
  independent: "Independent (M2)",
  central: "Central",
};

export function comparisonCard(comparison) {
  const { coordinated, independent, central } = comparison;
  const ways = Object.values(comparison);
  const row = (item) => [item, ...ways.map(({ costs_usd }) => number(costs_usd[item]))];
  const applies = (item) => item !== "N-1 overload" || ways.some((way) => way.costs_usd[item]);
  const items = Object.keys(central.costs_usd).filter((item) => item !== "Total" && applies(item));
  const header = ["Cost (USD)", ...Object.keys(comparison).map((name) => NAMES[name])];
  const gap = number(coordinated.costs_usd.Total - central.costs_usd.Total);
  const times = Object.entries(comparison).map(
    ([name, { seconds }]) => `${name} ${number(seconds)} s`,
  );
  const note =
    `Central is one LP with every operator’s data, and M1 is ${gap} USD above it. ` +
    `${independent ? "" : "M2 is infeasible. "}Times: ${times.join(", ")}.`;
  const title = "Table III: three ways to dispatch";
  return card({ title, note }, table(title, header, items.map(row), { total: row("Total") }));
}
