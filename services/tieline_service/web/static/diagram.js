// A single-line diagram on a canvas: buses, the branches between them, and the units beside them.
//
// An item is `{key, name}` with `at: [x, y]` and a `label` for a bus, `ends: [bus, bus]` for a
// branch, or `bus` and `shape` for a unit. Its look is `{colour, width, dashed, hollow, halo}`.
// A branch that `isBent` keeps clear of the buses between its ends. An item that `isFew` keeps its
// size on a dense diagram.

import { themed } from "./charts.js";
import { el } from "./dom.js";
import { apart, Viewport } from "./viewport.js";

const PICK_PIXELS = 12;
const [PARALLEL_PIXELS, BEND] = [5, 0.12]; // The second is a share of the length.
const [LABEL_PIXELS, LABEL_ROOM] = [11, 24]; // Labels need branches of about that many pixels.
const READABLE = 45; // pixels of a typical branch, around an item that is looked up
const SHAPES = {
  square: [1, 1, 1, -1, -1, -1, -1, 1],
  triangle: [0, -1.3, 1.2, 0.9, -1.2, 0.9],
  diamond: [0, -1.4, 1.4, 0, 0, 1.4, -1.4, 0],
  down: [0, 1.3, 1.2, -0.9, -1.2, -0.9],
};

export class Diagram {
  node = el("canvas.diagram", { role: "img", tabindex: 0 });
  selected = null;
  #looks = new Map();
  #pixels = new Map(); // by item: its point, or the ends and the middle of a branch
  #spacing = 0; // the pixels of a typical branch
  #frame;

  /** `picked(item)` is told of each click, with null for one on nothing. */
  constructor(label, { buses, branches, units }, picked) {
    Object.assign(this, { buses, branches, units });
    this.node.setAttribute("aria-label", label);
    const places = buses.map(({ at }) => at);
    const clicked = (x, y) => picked(this.#itemAt([x, y]));
    this.viewport = new Viewport(this.node, places, () => this.#moved(), clicked);
    this.node.addEventListener("pointermove", ({ offsetX, offsetY }) => {
      this.node.title = this.#itemAt([offsetX, offsetY])?.name ?? "";
    });
    new ResizeObserver(() => this.#moved()).observe(this.node);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.#draw());
  }

  /** `lookOf(item)` gives each item's look. */
  paint(lookOf) {
    for (const item of [...this.buses, ...this.branches, ...this.units]) {
      this.#looks.set(item, lookOf(item));
    }
    this.#draw();
  }

  /** Other units, at the same buses. Paint it afterwards. */
  replaceUnits(units) {
    this.units = units;
    this.#looks.clear();
    this.#pixels.clear();
  }

  /** Zooms in on an item, if the diagram is too dense to show it well. */
  reveal(item) {
    const places = (item.ends ?? [item.bus ?? item]).map(({ at }) => at);
    const middle = [0, 1].map((k) => (places[0][k] + places.at(-1)[k]) / 2);
    const zoom = (this.viewport.zoom * READABLE) / (this.#spacing || READABLE);
    this.viewport.goTo(middle, zoom > 2 ? zoom : 1);
  }

  /** The middle of an item, in pixels from the canvas's corner. */
  pointOf(item) {
    return this.#pixels.get(item).slice(-2);
  }

  #moved() {
    this.#pixels.clear();
    cancelAnimationFrame(this.#frame);
    this.#frame = requestAnimationFrame(() => this.#draw());
  }

  #itemAt(point) {
    const nearest = (items, distance, within) => {
      let [best, bar] = [null, within];
      for (const item of items) {
        const away = distance(point, this.#pixels.get(item));
        if (away < bar) [best, bar] = [item, away];
      }
      return best;
    };
    if (!this.#pixels.size) return null;
    const points = [...this.units, ...this.buses];
    return (
      nearest(points, apart, this.#radius + 2) ??
      nearest(this.branches, fromBranch, PICK_PIXELS) ??
      nearest(points, apart, PICK_PIXELS)
    );
  }

  get #radius() {
    return Math.min(Math.max(this.#spacing / 7.5, 1.5), 7);
  }

  /** Works out where every item is. It is kept until the view moves. */
  #place() {
    const [toPixels, pixels] = [this.viewport.measure(), this.#pixels];
    const neighbours = new Map(this.buses.map((bus) => [bus, []]));
    for (const bus of this.buses) pixels.set(bus, toPixels(bus.at));
    const lengths = this.branches.map(({ ends }) => apart(...ends.map((bus) => pixels.get(bus))));
    this.#spacing = lengths.toSorted((a, b) => a - b)[lengths.length >> 1] ?? READABLE;
    const pairOf = ({ ends }) =>
      ends
        .map(({ key }) => key)
        .sort()
        .join("\n");
    for (const group of Map.groupBy(this.branches, pairOf).values()) {
      const [one, other] = group[0].ends;
      const [[x, y], [u, v]] = [pixels.get(one), pixels.get(other)];
      const heading = Math.atan2(v - y, u - x);
      neighbours.get(one).push(heading);
      neighbours.get(other).push(Math.atan2(y - v, x - u));
      for (const [k, branch] of group.entries()) {
        const aside = (k - (group.length - 1) / 2) * Math.min(PARALLEL_PIXELS, this.#radius);
        const [dx, dy] = [-Math.sin(heading) * aside, Math.cos(heading) * aside];
        const bend = branch.isBent ? BEND : 0;
        const middle = [(x + u) / 2 + dx + bend * (y - v), (y + v) / 2 + dy + bend * (u - x)];
        pixels.set(branch, [x + dx, y + dy, u + dx, v + dy, ...middle]);
      }
    }
    for (const [bus, units] of Map.groupBy(this.units, (unit) => unit.bus)) {
      const [[x, y], [from, width]] = [pixels.get(bus), widestGap(neighbours.get(bus))];
      const reach = Math.max(3.2, (2.4 * (units.length + 1)) / Math.max(width, 2)) * this.#radius;
      for (const [k, unit] of units.entries()) {
        const heading = from + (width * (k + 1)) / (units.length + 1);
        pixels.set(unit, [x + reach * Math.cos(heading), y + reach * Math.sin(heading)]);
      }
    }
  }

  #draw() {
    const { clientWidth: width, clientHeight: height } = this.node;
    if (!width || !this.#looks.size) return;
    if (!this.#pixels.size) this.#place();
    this.node.width = width * devicePixelRatio;
    this.node.height = height * devicePixelRatio;
    const pen = this.node.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    const [ink, surface, edge] = ["ink", "surface", "edge"].map(themed);
    this.#drawHalos(pen, themed("accent"));
    this.#drawBranches(pen, edge);
    this.#drawPoints(pen, { ink, surface });
    if (this.#spacing >= LABEL_ROOM) this.#drawLabels(pen, { ink, surface });
  }

  /** Behind the items that need attention. They keep their size however dense the diagram is. */
  #drawHalos(pen, accent) {
    Object.assign(pen, { lineCap: "round", globalAlpha: 0.35 });
    for (const [item, { halo }] of this.#looks) {
      const colour = item === this.selected ? accent : halo;
      if (!colour) continue;
      pen.lineWidth = item.ends ? 13 : 2 * this.#radius + 14;
      pen.strokeStyle = colour;
      stroke(pen, this.#pixels.get(item));
    }
    Object.assign(pen, { lineCap: "butt", globalAlpha: 1 });
  }

  #drawBranches(pen, edge) {
    const thinning = Math.min(Math.max(this.#radius / 4, 0.5), 1);
    const stubs = this.units.map((unit) => [unit, unit.bus].flatMap((at) => this.#pixels.get(at)));
    const lines = [
      ...stubs.map((ends) => [ends, { colour: edge, width: 1 }]),
      ...this.branches.map((branch) => [this.#pixels.get(branch), this.#looks.get(branch)]),
    ];
    for (const [points, { colour, width, dashed }] of lines) {
      pen.strokeStyle = colour;
      pen.lineWidth = Math.max(width * thinning, 1);
      if (dashed) pen.setLineDash([5, 4]);
      stroke(pen, points);
      if (dashed) pen.setLineDash([]);
    }
  }

  #drawPoints(pen, { ink, surface }) {
    const radius = this.#radius;
    for (const item of [...this.buses, ...this.units]) {
      const [[x, y], { colour, hollow }] = [this.#pixels.get(item), this.#looks.get(item)];
      pen.fillStyle = hollow ? surface : colour;
      if (radius < 2 && !item.shape) {
        pen.fillRect(x - radius, y - radius, 2 * radius, 2 * radius);
        continue;
      }
      const [corners, size] = [SHAPES[item.shape], item.isFew ? Math.max(radius, 5) : radius];
      pen.beginPath();
      if (!corners) pen.arc(x, y, size, 0, 2 * Math.PI);
      for (let k = 0; k < corners?.length; k += 2) {
        pen.lineTo(x + 0.9 * size * corners[k], y + 0.9 * size * corners[k + 1]);
      }
      pen.closePath();
      pen.fill();
      Object.assign(pen, { strokeStyle: hollow ? colour : ink, lineWidth: hollow ? 1.5 : 0.6 });
      if (hollow || size >= 3) pen.stroke();
    }
  }

  /** Each label takes the first free side of its item, and is left out if there is none. */
  #drawLabels(pen, { ink, surface }) {
    const { clientWidth, clientHeight } = this.node;
    const isInside = ([x, y]) => x > 0 && y > 0 && x < clientWidth && y < clientHeight;
    const shown = [...this.units, ...this.buses].filter((item) => isInside(this.#pixels.get(item)));
    const [radius, high] = [this.#radius, LABEL_PIXELS];
    const taken = shown
      .map((item) => this.#pixels.get(item))
      .map(([x, y]) => [x - radius, y - radius, x + radius, y + radius]);
    const isFree = ([left, top, right, bottom]) =>
      isInside([left, top]) &&
      isInside([right, bottom]) &&
      !taken.some(([a, b, c, d]) => left < c && a < right && top < d && b < bottom);
    pen.font = `${high}px ${getComputedStyle(document.body).fontFamily}`;
    Object.assign(pen, { textBaseline: "top", fillStyle: ink, strokeStyle: surface, lineWidth: 3 });
    for (const item of shown.filter(({ label }) => label)) {
      const text = item.label.length > 18 ? `${item.label.slice(0, 17)}…` : item.label;
      const [[x, y], wide, gap] = [this.#pixels.get(item), pen.measureText(text).width, radius + 2];
      const corners = [
        [x + 0.6 * gap, y - gap - high],
        [x - 0.6 * gap - wide, y + gap],
        [x + gap + 1, y - high / 2],
        [x - gap - 1 - wide, y - high / 2],
      ];
      const box = corners.map(([left, top]) => [left, top, left + wide, top + high]).find(isFree);
      if (!box) continue;
      taken.push(box);
      pen.strokeText(text, box[0], box[1]);
      pen.fillText(text, box[0], box[1]);
    }
  }
}

/** Through the middle if there is one. A lone point is a dot. */
function stroke(pen, [x, y, u = x + 0.1, v = y, ...middle]) {
  pen.beginPath();
  pen.moveTo(x, y);
  if (middle.length) pen.lineTo(...middle);
  pen.lineTo(u, v);
  pen.stroke();
}

function fromBranch(point, [x, y, u, v, ...middle]) {
  return Math.min(fromSegment(point, [x, y, ...middle]), fromSegment(point, [...middle, u, v]));
}

function fromSegment([x, y], [a, b, c, d]) {
  const along = ((x - a) * (c - a) + (y - b) * (d - b)) / ((c - a) ** 2 + (d - b) ** 2 || 1);
  const share = Math.min(Math.max(along, 0), 1);
  return apart([x, y], [a + share * (c - a), b + share * (d - b)]);
}

/** Between the headings of a bus's branches: where the widest gap begins, and its width. */
function widestGap(headings) {
  const sorted = headings.length ? headings.toSorted((a, b) => a - b) : [Math.PI / 2];
  const gaps = sorted.map((from, k) => [from, (sorted[k + 1] ?? sorted[0] + 2 * Math.PI) - from]);
  return gaps.reduce((widest, gap) => (gap[1] > widest[1] ? gap : widest));
}
