// Charts, drawn by plotly.js.

import { el } from "./dom.js";
import { number } from "./format.js";
import { disclosure, table } from "./widgets.js";

// Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
// Its blue is lightened, to stand out on the dark theme too.
export const COLOURS = {
  blue: "#1783cc",
  sky: "#56b4e9",
  green: "#009e73",
  orange: "#e69f00",
  red: "#d55e00",
  purple: "#cc79a7",
  grey: "#8793a1",
};
const GRID = "rgba(135, 147, 161, 0.22)";
const [TICK_PIXELS, MOST_TICKS] = [80, 9]; // of a time axis, with its margins
const LEAST_WIDTH = 140; // With no room between its margins, plotly.js puts labels at -Infinity.
const CONFIG = { displayModeBar: false, showTips: false, scrollZoom: false };

/** A colour of the light or dark theme. */
export function themed(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

export function faded(colour, opacity) {
  const [r, g, b] = colour.match(/\w\w/g).map((hex) => parseInt(hex, 16));
  return `rgba(${r}, ${g}, ${b}, ${opacity})`;
}

/** plotly.js reads tags in its labels, so each label passes through here. */
export function literal(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

export function axis(title, more = {}) {
  const look = { gridcolor: GRID, zerolinecolor: faded(COLOURS.grey, 0.7), automargin: true };
  const words = { title: { text: title, standoff: 8, font: { size: 12 } }, ticklabelstandoff: 4 };
  return { ...words, ...look, fixedrange: true, ...more };
}

export function timeAxis(clock, more = {}) {
  return axis(clock.title, {
    type: "date",
    range: [clock.edges[0], clock.edges.at(-1)],
    tickformat: clock.manyDays ? "%H:%M<br>%e %b" : "%H:%M",
    hoverformat: "From %e %b %H:%M",
    tickangle: 0,
    showgrid: false,
    spikethickness: 1,
    spikecolor: COLOURS.grey,
    ...more,
  });
}

/** A value that holds through each period. */
export function steps(clock, name, values, colour, { line, ...more } = {}) {
  const points = { x: clock.edges, y: [...values, values.at(-1)], mode: "lines" };
  return { name, ...points, line: { shape: "hv", color: colour, width: 2, ...line }, ...more };
}

/** One layer of a stack. */
export function layer(clock, name, values, colour, more = {}) {
  const look = { stackgroup: "up", fillcolor: colour, line: { width: 0 } };
  return steps(clock, name, values, colour, { ...look, ...more });
}

/** The area between two [name, values] pairs. */
export function band(clock, name, lower, upper, colour, opacity = 0.22) {
  const edge = { line: { width: 1 }, showlegend: false };
  const area = { fill: "tonexty", fillcolor: faded(colour, opacity), meta: { key: name } };
  return [
    steps(clock, ...lower, faded(colour, 0.6), edge),
    steps(clock, ...upper, faded(colour, 0.6), { ...edge, ...area, showlegend: true }),
  ];
}

/** A key to the traces. It is HTML, so that it wraps on a phone. */
export function legend(traces) {
  const entries = traces.filter((trace) => trace.name && trace.showlegend !== false);
  return entries.map(({ name, meta, fillcolor, marker, line, type }) => {
    const shape = fillcolor || type === "bar" ? "area" : marker ? "dot" : (line.dash ?? "line");
    const swatch = el(`i.key-${shape}`);
    swatch.style.color = fillcolor ?? marker?.color ?? line.color;
    return el("span", {}, swatch, meta?.key ?? name);
  });
}

const charts = new Set();

/** Frees what plotly.js holds for the charts that have left the page. */
function sweep() {
  for (const chart of charts) if (!chart.node.isConnected) chart.release();
}

matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
  for (const chart of charts) chart.draw();
});

/** A figure that is drawn once it is on the page, and follows its size. */
export class Chart {
  #plot = el("div.plot", { role: "img" });
  #key = el("figcaption.key");
  #observer = new ResizeObserver(() => this.draw());
  #content;
  #numbers;

  constructor(label, { small = false } = {}) {
    this.#plot.setAttribute("aria-label", label);
    this.node = el(small ? "figure.small" : "figure", {}, this.#plot, !small && this.#key);
  }

  show(traces, layout) {
    this.#content = { traces, layout };
    this.#key.replaceChildren(...legend(traces));
    this.#numbers?.dispatchEvent(new Event("toggle"));
    this.#observer.observe(this.#plot);
    this.draw();
    return this;
  }

  /** Traces over the periods of a clock, with `title` on the vertical axis. */
  overTime(clock, title, traces, yaxis = {}) {
    const y = axis(title, { hoverformat: ",.2f", ...yaxis });
    return this.show(traces, { xaxis: timeAxis(clock), yaxis: y, hovermode: "x unified" });
  }

  /** A table of the chart's values, for the keyboard and screen readers. It follows the chart. */
  disclose(build) {
    this.#numbers = disclosure("Show the numbers", build);
    return this.#numbers;
  }

  /** The same for a chart that was drawn by `overTime`. */
  numbers(clock, digits = 2) {
    return this.disclose(() => {
      const { traces, layout } = this.#content;
      const row = (_, t) => [clock.label(t), ...traces.map(({ y }) => number(y[t], digits))];
      const header = [layout.yaxis.title.text, ...traces.map(({ name }) => name)];
      return table(this.#plot.ariaLabel, header, Array.from({ length: clock.periods }, row));
    });
  }

  release() {
    charts.delete(this);
    this.#observer.disconnect();
    Plotly.purge(this.#plot);
  }

  draw() {
    sweep();
    const { clientWidth: width, clientHeight: height } = this.#plot;
    if (width < LEAST_WIDTH) return;
    charts.add(this);
    const font = { family: getComputedStyle(document.body).fontFamily, size: 12 };
    const traces = this.#content.traces.map((one) => ({ ...one, name: literal(one.name ?? "") }));
    const layout = {
      width,
      height,
      font: { ...font, color: themed("muted") },
      margin: { l: 44, r: 18, t: 8, b: 40 },
      paper_bgcolor: "rgba(0, 0, 0, 0)",
      plot_bgcolor: "rgba(0, 0, 0, 0)",
      showlegend: false,
      hoverlabel: {
        bgcolor: themed("surface"),
        bordercolor: COLOURS.grey,
        font: { ...font, color: themed("ink") },
        namelength: 40,
      },
      ...this.#content.layout,
    };
    if (layout.xaxis?.type === "date") {
      const nticks = Math.min(Math.floor(width / TICK_PIXELS), MOST_TICKS);
      layout.xaxis = { ...layout.xaxis, nticks: Math.max(nticks, 2) };
    }
    Plotly.react(this.#plot, traces, layout, CONFIG);
  }
}
