// What the branches would carry after the loss of any one of them.

import { Chart, COLOURS, steps } from "../shared/charts.js";
import { el } from "../shared/dom.js";
import { count, number, percent } from "../shared/format.js";
import { most } from "../shared/series.js";
import { card, disclosure, placeholder, table } from "../shared/widgets.js";

const LISTED = 5;

export function branchName({ row, from_bus, to_bus }) {
  return `${from_bus}–${to_bus} (row ${row})`;
}

export function securityCard({ clock, dispatch: { security } }) {
  if (!security) return null;
  const { n_minus_1, worst, contingencies, splitting_outages } = security;
  const note = n_minus_1
    ? "Dispatched to withstand the loss of any one branch (N-1)."
    : "Not dispatched to withstand an outage. Set n_minus_1 under [security] for that.";
  const splitting =
    splitting_outages.length > 0 &&
    disclosure(`${count(splitting_outages.length, "outage")} would split the grid`, () =>
      el("p", {}, `These are not assessed: ${splitting_outages.map(branchName).join(", ")}.`),
    );
  const head = { title: "After an outage", note };
  if (!worst) return card(head, placeholder("No outage affects a rated branch."), splitting);
  const where =
    `The worst is ${percent(worst.loading)} on ${branchName(worst.branch)}, after the loss of ` +
    `${branchName(worst.outage)}, at ${clock.label(worst.period)}.`;
  const rest =
    contingencies.length > LISTED &&
    disclosure(`Show all ${contingencies.length}`, () => pairs("All contingencies", contingencies));
  const listed = contingencies.length > 0 && pairs("Contingencies", contingencies.slice(0, LISTED));
  return card(head, el("p", {}, where), loadingChart(clock, security), listed, rest, splitting);
}

function loadingChart(clock, { loading }) {
  const worst = loading.map((share) => share && 100 * share);
  const traces = [
    steps(clock, "Worst after an outage", worst, COLOURS.blue),
    steps(
      clock,
      "Emergency rating",
      worst.map(() => 100),
      COLOURS.red,
      { line: { dash: "dot" } },
    ),
  ];
  const chart = new Chart("Worst loading after an outage");
  chart.overTime(clock, "Loading (%)", traces, { rangemode: "tozero" });
  return [chart.node, chart.numbers(clock, 1)];
}

function pairs(label, contingencies) {
  const rows = contingencies.map(({ branch, outage, emergency_rating_mw, flow_mw, periods }) => [
    branchName(branch),
    branchName(outage),
    number(emergency_rating_mw, 0),
    percent(most(flow_mw.map(Math.abs)) / emergency_rating_mw),
    String(periods.length),
  ]);
  const header = ["Branch", "After losing", "Emergency rating (MW)", "Peak loading", "Periods"];
  return table(label, header, rows, { words: 2 });
}
