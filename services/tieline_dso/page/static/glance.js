// A delivery at a glance, with the limits that the AC check finds broken.

import { el } from "../shared/dom.js";
import { count, number, percent } from "../shared/format.js";
import { least, most, sum } from "../shared/series.js";
import { notice, tile } from "../shared/widgets.js";

/** Returns the warnings, and then the tiles. */
export function glance({ clock, delivery: { confirmation, tie_mw, ac, warnings } }) {
  const over = (values, pick) => {
    const solved = values.filter((value) => value !== null);
    return solved.length ? pick(solved) : null;
  };
  const mwh = (mw) => clock.hours * sum(mw);
  const { shed_mwh, curtailed_mwh } = confirmation.totals;
  const { shortfall_mw } = confirmation;
  const [highest, loading] = [ac.max_voltage_pu, ac.max_loading].map((one) => over(one, most));
  const tiles = [
    tile(
      "Own cost",
      number(confirmation.total_cost),
      "USD",
      "Without payments for the tie",
      "lead",
    ),
    tile(
      "Net import",
      number(mwh(tie_mw)),
      "MWh",
      shortfall_mw ? "The nearest to the order" : "As ordered",
    ),
    tile(
      "Losses",
      number(over(ac.losses_mw, mwh)),
      "MWh",
      loading === null ? "AC" : `AC; peak line loading ${percent(loading)}`,
    ),
    tile(
      "Lowest voltage",
      number(over(ac.min_voltage_pu, least), 3),
      "pu",
      `AC; highest ${number(highest, 3)} pu`,
    ),
    tile(
      "Load shed",
      number(shed_mwh),
      "MWh",
      `Curtailed: ${number(curtailed_mwh)} MWh`,
      shed_mwh >= 0.005 ? "warn" : "plain",
    ),
  ];
  const title = `${count(warnings.length, "warning")} from the AC check`;
  const missed = shortfall_mw && number(most(shortfall_mw.map(Math.abs)), 3);
  const short = `The feeder’s limits keep it up to ${missed} MW from the order. The TSO is told.`;
  return [
    [
      missed && notice("warn", "The order cannot be met", short),
      warnings.length > 0 && notice("warn", title, warnings),
    ],
    el("dl.tiles", {}, tiles),
  ];
}
