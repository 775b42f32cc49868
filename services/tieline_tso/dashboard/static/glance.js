// A round at a glance: its headline figures, and what went wrong.

import { el } from "../shared/dom.js";
import { count, number, percent } from "../shared/format.js";
import { notice, tile } from "../shared/widgets.js";
import { usesAc } from "./physics.js";

const CONSEQUENCES = {
  held: "is held at its fallback schedule",
  unconfirmed: "did not confirm its order",
  short: "cannot meet its order",
  confirmed: "cannot keep its feeder’s limits",
};

export function faults({ dsos, error, warnings }) {
  const lines = Object.entries(dsos)
    .filter(([, { fault }]) => fault)
    .map(([dso, { state, fault }]) => {
      return el("span", {}, el("b", {}, dso), ` ${CONSEQUENCES[state]}. ${cause(fault)}`);
    });
  return [
    error && notice("bad", "The round failed", cause(error)),
    lines.length > 0 && notice("warn", `${count(lines.length, "DSO")} degraded`, lines),
    warnings.length > 0 && notice("warn", "Check this dispatch", warnings),
  ];
}

function cause({ kind, detail }) {
  return `Cause (${kind}): ${detail}`;
}

export function glance(round) {
  const { total_cost, gap_bound, saving, independent_cost, curtailed_mwh, shed_mwh } = round;
  const states = Object.values(round.dsos).map(({ state }) => state);
  const scope = states.includes("held") ? "Without the held DSOs’ own" : "All operators";
  const reported = round.status === "complete" ? "All operators" : "Operators that reported";
  const share = percent(saving / Math.abs(independent_cost));
  const against = independent_cost ? `${share} against` : "Against";
  const bound = usesAc(round) ? "Above the best that the DSOs can find" : "Above the joint optimum";
  const uncompared =
    (states.includes("held") && "None is claimed while a DSO is held") ||
    (states.includes("short") ? "An order is not met" : "No independent dispatch to compare");
  const tiles = [
    tile("Total cost", number(total_cost), "USD", scope, "lead"),
    saving === null
      ? tile("Saving", "–", "", uncompared)
      : tile("Saving", number(saving), "USD", `${against} independent dispatch`),
    gap_bound === null
      ? tile("Certificate", "None", "", "Needs every DSO’s confirmation", "warn")
      : tile("Certificate", `${usesAc(round) ? "" : "≤ "}${number(gap_bound)}`, "USD", bound),
    tile("Curtailed", number(curtailed_mwh), "MWh", reported),
    tile("Load shed", number(shed_mwh), "MWh", reported, shed_mwh >= 0.005 ? "warn" : "plain"),
  ];
  return el("dl.tiles", {}, tiles, gridTiles(round));
}

function gridTiles({ security, losses_mwh }) {
  const loading = security?.worst?.loading;
  const basis = security?.n_minus_1
    ? `N-1 dispatch; overloads cost ${number(security.overload_usd)} USD`
    : "Of an emergency rating; N-1 is off";
  const tone = security?.overload_mwh ? "warn" : "plain";
  return [
    loading !== undefined && tile("After an outage", number(100 * loading, 0), "%", basis, tone),
    losses_mwh !== null && tile("Grid losses", number(losses_mwh), "MWh", "Dispatched"),
  ];
}
