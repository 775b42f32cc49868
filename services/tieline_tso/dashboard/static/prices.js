// Nodal prices: their spread over all buses, and the price at one place.

import { band, Chart, COLOURS, steps } from "../shared/charts.js";
import { el, field, options } from "../shared/dom.js";
import { card } from "../shared/widgets.js";

export function pricesCard({ clock, dispatch }) {
  const places = [
    ...Object.entries(dispatch.tie_prices).map(([dso, prices]) => [`Tie of ${dso}`, prices]),
    ...Object.entries(dispatch.prices).map(([bus, prices]) => [`Bus ${bus}`, prices]),
  ];
  const buses = Object.values(dispatch.prices);
  const sorted = buses[0].map((_, t) => buses.map((prices) => prices[t]).sort((a, b) => a - b));
  const rank = (share) => sorted.map((prices) => prices[Math.round(share * (prices.length - 1))]);
  const all = [
    ["Lowest", rank(0)],
    ["Highest", rank(1)],
  ];
  const middle = [
    ["10th centile", rank(0.1)],
    ["90th centile", rank(0.9)],
  ];
  const [lowest, highest] = all.map(([, prices]) => prices);
  const apart = highest.some((price, t) => price - lowest[t] >= 0.005);
  // Some room, so that a flat price does not magnify its rounding.
  const yaxis = { autorangeoptions: { include: [lowest[0] - 1, highest[0] + 1] } };
  const chart = new Chart("Nodal prices");
  const draw = () =>
    chart.overTime(
      clock,
      "Price (USD/MWh)",
      [
        ...band(clock, "All buses", ...all, COLOURS.sky),
        ...band(clock, "Middle 80% of buses", ...middle, COLOURS.blue, 0.45),
        steps(clock, ...places[place.value], COLOURS.red),
      ],
      yaxis,
    );
  const place = el("select", { onchange: draw }, options(places.map(([name], k) => [k, name])));
  draw();
  const head = {
    title: "Nodal prices",
    note: apart ? "Congestion pulls the buses’ prices apart." : "All buses have one price.",
    controls: field("Price at", place),
    half: true,
  };
  return card(head, chart.node, chart.numbers(clock));
}
