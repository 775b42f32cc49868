// Draws one period of an offer, flat or in 3-D.

import { axis, COLOURS, faded, themed } from "../shared/charts.js";
import { edges } from "./edges.js";

const TIE = "Import (MW)";
const COST = "DSO’s cost (USD)";
const DEVICE = "Device 1 (MW)";

function dispatched(size) {
  const marker = { color: COLOURS.red, size, line: { color: themed("surface"), width: 2 } };
  return { name: "Dispatched point", mode: "markers", marker };
}

export function drawPolygon(chart, { corners }, [tieMw, costUsd]) {
  const ring = [...corners, corners[0]];
  const hovertemplate = "%{x:,.2f} MW, %{y:,.2f} USD<extra></extra>";
  const region = {
    name: "Offered region",
    x: ring.map(([mw]) => mw),
    y: ring.map(([, usd]) => usd),
    mode: "lines+markers",
    fill: "toself",
    fillcolor: faded(COLOURS.sky, 0.3),
    line: { color: COLOURS.blue, width: 2 },
    marker: { color: COLOURS.blue, size: 4 },
    hoveron: "points",
    hovertemplate,
  };
  const point = { ...dispatched(14), x: [tieMw], y: [costUsd], hovertemplate };
  const yaxis = axis(COST, { tickformat: ",~r", nticks: 8 });
  chart.show([region, point], { xaxis: axis(TIE), yaxis, hovermode: "closest" });
}

let hasWebGl;

export function canDrawSolids() {
  hasWebGl ??= Boolean(document.createElement("canvas").getContext("webgl"));
  return hasWebGl;
}

/** `turns` counts the eighths of a circle by which the camera has gone round. */
export function drawSolid(chart, { vertices, triangles }, point, turns) {
  // The cost points up, as it does in the flat view.
  const inSpace = (points) => ({
    type: "scatter3d",
    x: points.map(([mw]) => mw),
    y: points.map(([, , deviceMw]) => deviceMw),
    z: points.map(([, usd]) => usd),
    hovertemplate: "%{x:,.2f} MW, %{z:,.2f} USD, device at %{y:,.2f} MW<extra></extra>",
  });
  const [i, j, k] = [0, 1, 2].map((corner) => triangles.map((triangle) => triangle[corner]));
  const look = { color: COLOURS.sky, opacity: 0.2, flatshading: true, showlegend: false };
  const gap = [null, null, null];
  const wires = edges({ vertices, triangles }).flatMap((ends) => [...ends, gap]);
  const traces = [
    { name: "Faces", ...inSpace(vertices), type: "mesh3d", i, j, k, ...look },
    {
      name: "Offered region",
      ...inSpace(wires),
      mode: "lines",
      line: { color: COLOURS.blue, width: 2.5 },
    },
    { ...dispatched(8), ...inSpace([point]) },
  ];
  const side = (text) => ({
    title: { text, font: { size: 12 } },
    gridcolor: themed("rule"),
    zeroline: false,
    nticks: 5,
  });
  const angle = (turns * Math.PI) / 4 - 2.1;
  const eye = { x: 2.15 * Math.cos(angle), y: 2.15 * Math.sin(angle), z: 0.75 };
  const scene = {
    xaxis: side(TIE),
    yaxis: side(DEVICE),
    zaxis: side(COST),
    aspectratio: { x: 1.4, y: 1.1, z: 0.9 },
    camera: { eye, center: { x: 0, y: 0, z: -0.25 } },
  };
  // The reader's own dragging of the camera is kept until the next turn.
  chart.show(traces, { scene, margin: { l: 0, r: 0, t: 0, b: 0 }, uirevision: `turn ${turns}` });
}
