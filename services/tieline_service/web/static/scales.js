// The colours of a diagram, and their keys.

import { COLOURS } from "./charts.js";
import { el } from "./dom.js";

// Viridis, which runs from dark to light for every reader.
const STOPS = ["68 1 84", "59 82 139", "33 145 140", "94 201 98", "253 231 37"];
const STEPS = 32;
const RAMP = Array.from({ length: STEPS + 1 }, (_, k) => {
  const place = (k / STEPS) * (STOPS.length - 1);
  const [low, high] = [Math.floor, Math.ceil].map((end) => STOPS[end(place)].split(" "));
  return `rgb(${low.map((value, c) => Math.round(+value + (place % 1) * (high[c] - value)))})`;
});
const [NEAR, FULL] = [0.9, 0.9999];

/** Colours for values from `low` to `high`. `key` shows them, with each end written by `text`. */
export function colourScale(name, low, high, text) {
  const bar = el("i.ramp");
  bar.style.background = `linear-gradient(to right, ${RAMP.join()})`;
  const step = (value) => Math.round((STEPS * (value - low)) / (high - low));
  return {
    of: (value) => RAMP[Math.min(Math.max(step(value), 0), STEPS)],
    key: el("span", {}, `${name} ${text(low)} `, bar, text(high)),
  };
}

/** A branch at a share of its rating, which is null if it has none. `size` is from 0 to 1. */
export function branchLook(loading, size) {
  const width = 1.2 + 3.8 * Math.sqrt(size);
  if (loading >= FULL) return { colour: COLOURS.red, width, halo: COLOURS.red };
  return { colour: loading > NEAR ? COLOURS.orange : COLOURS.grey, width };
}

export const LOADING_KEY = [
  ["line", COLOURS.red, "At its limit"],
  ["line", COLOURS.orange, "Above 90%"],
];

export const IDLE_KEY = ["hollow", COLOURS.grey, "At 0 MW"];

/** From [shape, colour, text] triples. */
export function keyEntries(triples) {
  return triples.map(([shape, colour, text]) => {
    const swatch = el(`i.key-${shape}`);
    swatch.style.color = colour;
    return el("span", {}, swatch, text);
  });
}
