// A replay of rolling rounds.

import { rollingCard } from "../dashboard/rolling.js";
import { Clock } from "../shared/clock.js";
import { el } from "../shared/dom.js";
import { count, number } from "../shared/format.js";
import { badge, card, headline, table, tile } from "../shared/widgets.js";

export function simulationView(simulation) {
  const { rounds, total_cost, costs_usd, held_periods } = simulation;
  const clock = new Clock(simulation);
  const status = ["failed", "degraded", "complete"].find((one) =>
    rounds.some((round) => round.status === one),
  );
  const held = new Set(Object.values(held_periods).flat()).size;
  const scope = held ? "Without the held DSOs’ own" : "All operators, in the applied periods";
  const tiles = [
    tile("Total cost", number(total_cost), "USD", scope, "lead"),
    tile(
      "Held periods",
      number(held, 0),
      "",
      "With a DSO on its fallback",
      held ? "warn" : "plain",
    ),
  ];
  const costs = Object.entries(costs_usd).map(([name, usd]) => [name, number(usd)]);
  const header = ["From", "Status", "Faults", "Cost of its whole plan (USD)", "Seconds"];
  return [
    headline(clock.window, status, [clock.span, count(rounds.length, "round")]),
    el("dl.tiles", {}, tiles),
    rollingCard(simulation),
    card({ title: "Applied costs" }, table("Applied costs", ["Operator", "Cost (USD)"], costs)),
    card({ title: "Rounds" }, table("Rounds", header, rounds.map(row), { words: 3 })),
  ];
}

function row({ horizon, status, error, dsos, warnings, total_cost, seconds }) {
  const faults = Object.entries(dsos)
    .filter(([, { fault }]) => fault)
    .map(([dso, { state, fault }]) => `${dso} is ${state}: ${fault.detail}`);
  const notes = [error?.detail, ...faults, ...warnings].filter(Boolean).join("; ");
  const from = horizon?.start.replace("T", " ") ?? "";
  return [from, badge(status), notes, number(total_cost), number(seconds)];
}
