// The edges of a solid that is given as triangles.

import { least, most, sum } from "../shared/series.js";

const FLAT = 1 - 1e-6;

/** Pairs of vertices. A side between two triangles of one face is left out. */
export function edges({ vertices, triangles }) {
  const size = [0, 1, 2]
    .map((k) => vertices.map((vertex) => vertex[k]))
    .map((values) => most(values) - least(values));
  const seen = new Map();
  return triangles.flatMap((corners) => {
    const own = normal(corners.map((v) => vertices[v].map((value, k) => value / size[k])));
    return corners.flatMap((from, k) => {
      const to = corners[(k + 1) % 3];
      const other = seen.get(`${to} ${from}`);
      seen.set(`${from} ${to}`, own);
      const bends = other && sum(own.map((value, axis) => value * other[axis])) < FLAT;
      return bends ? [[vertices[from], vertices[to]]] : [];
    });
  });
}

function normal([a, b, c]) {
  const [u, v] = [b, c].map((corner) => corner.map((value, k) => value - a[k]));
  const cross = [u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]];
  return cross.map((value) => value / Math.hypot(...cross));
}
