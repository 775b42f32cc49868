// Nodal prices: their spread over all buses, and the price at one place.

import { band, Chart, COLOURS, steps } from "../shared/charts.js";
import { el, field, options } from "../shared/dom.js";
import { least, most } from "../shared/series.js";
import { card } from "../shared/widgets.js";

export function pricesCard({ clock, dispatch }) {
  const places = [
    ...Object.entries(dispatch.tie_prices).map(([dso, prices]) => [`Tie of ${dso}`, prices]),
    ...Object.entries(dispatch.prices).map(([bus, prices]) => [`Bus ${bus}`, prices]),
  ];
  const buses = Object.values(dispatch.prices);
  const across = (pick) => buses[0].map((_, t) => pick(buses.map((prices) => prices[t])));
  const spread = [["Lowest bus", across(least)], ["Highest bus", across(most)]];
  const chart = new Chart("Nodal prices");
  const draw = () =>
    chart.overTime(clock, "Price (USD/MWh)", [
      ...band(clock, "Lowest to highest bus", ...spread, COLOURS.sky),
      steps(clock, ...places[place.value], COLOURS.red),
    ]);
  const place = el("select", { onchange: draw }, options(places.map(([name], k) => [k, name])));
  draw();
  const head = {
    title: "Nodal prices",
    note: "Congestion pulls the buses’ prices apart.",
    controls: field("Price at", place),
    half: true,
  };
  return card(head, chart.node, chart.numbers(clock));
}
