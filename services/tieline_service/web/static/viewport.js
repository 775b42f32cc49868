// The part of a drawing that a canvas shows. The pointer and the keyboard move and zoom it.

import { least, most } from "./series.js";

const MARGIN = 30; // pixels around the whole drawing
const MOST_STRETCH = 1.6; // of one axis against the other, to fill the canvas
const MOST_ZOOM = 400;
const CLICK_PIXELS = 4; // A pointer that moves further drags.
const KEYS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

export class Viewport {
  zoom = 1;
  #bounds;
  #centre;
  #scale = [1, 1]; // pixels to a unit of the drawing
  #pointers = new Map();
  #travelled = 0;

  /** `moved()` asks for a new picture, and `clicked(x, y)` has pixels. */
  constructor(canvas, places, moved, clicked) {
    Object.assign(this, { canvas, moved });
    this.#bounds = [0, 1].map((k) => [least, most].map((end) => end(places.map((at) => at[k]))));
    this.#centre = this.#middle();
    canvas.addEventListener("pointerdown", (event) => {
      this.#pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
      this.#travelled = 0;
      canvas.setPointerCapture(event.pointerId);
    });
    canvas.addEventListener("pointermove", (event) => this.#drag(event));
    for (const end of ["pointerup", "pointercancel"]) {
      canvas.addEventListener(end, ({ pointerId }) => this.#pointers.delete(pointerId));
    }
    canvas.addEventListener("click", ({ offsetX, offsetY }) => {
      if (this.#travelled < CLICK_PIXELS) clicked(offsetX, offsetY);
    });
    canvas.addEventListener("dblclick", (event) => this.zoomBy(2, [event.offsetX, event.offsetY]));
    canvas.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    canvas.addEventListener("keydown", (event) => this.#key(event));
  }

  /** Takes the canvas's present size. Returns the function from the drawing to pixels. */
  measure() {
    const size = [this.canvas.clientWidth, this.canvas.clientHeight];
    const fits = this.#bounds.map(([low, high], k) => (size[k] - 2 * MARGIN) / (high - low));
    const even = Number.isFinite(least(fits)) ? least(fits) : 1;
    const [sx, sy] = fits.map((fit) => this.zoom * Math.min(fit, MOST_STRETCH * even));
    this.#scale = [sx, -sy];
    return (at) => at.map((value, k) => size[k] / 2 + (value - this.#centre[k]) * this.#scale[k]);
  }

  /** The point at these pixels stays where it is. */
  zoomBy(factor, about) {
    const size = [this.canvas.clientWidth, this.canvas.clientHeight];
    const zoom = Math.min(Math.max(this.zoom * factor, 1), MOST_ZOOM);
    const shift = size.map((whole, k) => (about ? whole / 2 - about[k] : 0));
    this.#shift(shift.map((pixels) => pixels * (1 - this.zoom / zoom)));
    this.#look(zoom, zoom > 1 ? this.#centre : this.#middle());
  }

  /** Puts a place in the middle, at no less than some zoom. */
  goTo(place, zoom) {
    if (Math.max(zoom, this.zoom) > 1) this.#look(Math.max(zoom, this.zoom), place);
  }

  showAll() {
    this.#look(1, this.#middle());
  }

  #middle() {
    return this.#bounds.map(([low, high]) => (low + high) / 2);
  }

  #look(zoom, centre) {
    [this.zoom, this.#centre] = [zoom, centre];
    // While it shows everything, a finger scrolls the page.
    this.canvas.style.touchAction = zoom > 1 ? "none" : "pan-y";
    this.moved();
  }

  #shift(pixels) {
    this.#centre = this.#bounds.map(([low, high], k) =>
      Math.min(Math.max(this.#centre[k] - pixels[k] / this.#scale[k], low), high),
    );
  }

  #drag({ pointerId, offsetX, offsetY }) {
    const [before, now] = [this.#pointers.get(pointerId), [offsetX, offsetY]];
    if (!before) return;
    const other = [...this.#pointers].find(([id]) => id !== pointerId)?.[1];
    this.#pointers.set(pointerId, now);
    this.#travelled += apart(before, now);
    if (other) this.zoomBy(apart(now, other) / apart(before, other) || 1, other);
    else if (this.zoom > 1) this.#pan([now[0] - before[0], now[1] - before[1]]);
  }

  #pan(pixels) {
    this.#shift(pixels);
    this.moved();
  }

  /** The wheel alone scrolls the page. A pinch on a touchpad comes as Ctrl and the wheel. */
  #wheel(event) {
    if (!(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    const steps = Math.min(Math.max(-event.deltaY / 100, -0.5), 0.5);
    this.zoomBy(2 ** steps, [event.offsetX, event.offsetY]);
  }

  #key(event) {
    const factor = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 }[event.key];
    if (event.ctrlKey || event.metaKey || !(factor || (KEYS[event.key] && this.zoom > 1))) return;
    event.preventDefault();
    if (factor) this.zoomBy(factor);
    else this.#pan(KEYS[event.key].map((way) => 60 * way));
  }
}

export function apart([x, y], [u, v]) {
  return Math.hypot(x - u, y - v);
}
