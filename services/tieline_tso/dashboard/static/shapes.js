// Draws one period of an offer, flat or in 3-D.

import { axis, COLOURS, faded, themed } from "../shared/charts.js";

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
  const yaxis = axis(COST, { tickformat: ",~g" });
  chart.show([region, point], { xaxis: axis(TIE), yaxis, hovermode: "closest" });
}

let hasWebGl;

export function canDrawSolids() {
  return (hasWebGl ??= Boolean(document.createElement("canvas").getContext("webgl")));
}

export function drawSolid(chart, { vertices, triangles }, point) {
  // The cost points up, as it does in the flat view.
  const inSpace = (points) => ({
    x: points.map(([mw]) => mw),
    y: points.map(([, , deviceMw]) => deviceMw),
    z: points.map(([, usd]) => usd),
    hovertemplate: "%{x:,.2f} MW, %{z:,.2f} USD, device at %{y:,.2f} MW<extra></extra>",
  });
  const [i, j, k] = [0, 1, 2].map((corner) => triangles.map((triangle) => triangle[corner]));
  const look = { color: COLOURS.sky, opacity: 0.55, flatshading: true };
  const mesh = { type: "mesh3d", ...inSpace(vertices), i, j, k, ...look };
  const solid = { name: "Offered region", ...mesh, showlegend: false };
  const corners = {
    name: "Corners of the offered region",
    type: "scatter3d",
    mode: "markers",
    marker: { color: COLOURS.blue, size: 2 },
    ...inSpace(vertices),
  };
  const side = (text) => ({ title: { text }, gridcolor: themed("edge"), zeroline: false, nticks: 5 });
  const scene = {
    xaxis: side(TIE),
    yaxis: side(DEVICE),
    zaxis: side(COST),
    aspectmode: "cube",
    camera: { eye: { x: -1.1, y: -1.75, z: 0.45 }, center: { x: 0, y: 0, z: -0.15 } },
  };
  chart.show([solid, corners, { type: "scatter3d", ...dispatched(7), ...inSpace([point]) }], {
    scene,
    margin: { l: 0, r: 0, t: 0, b: 0 },
    uirevision: "keep the camera",
  });
}
