// The parts that every page is made of.

import { button, el, field, fill } from "./dom.js";
import { capital } from "./format.js";

const TONES = {
  complete: "good",
  confirmed: "good",
  kept: "good",
  broken: "bad",
  short: "warn",
  degraded: "warn",
  held: "warn",
  unconfirmed: "warn",
  withdrawn: "warn",
  failed: "bad",
  standing: "quiet",
};

export function masthead(name, ...controls) {
  const icon = el("img", { src: document.querySelector("link[rel=icon]").href, alt: "" });
  const brand = el("div.brand", {}, icon, el("b", {}, "Tieline"), el("span", {}, name));
  return el("header.masthead", {}, brand, el("div.controls", {}, controls));
}

/** A page's heading, with a state beside it and a line of facts below. */
export function headline(title, state, facts, tone) {
  const line = facts.filter(Boolean).map((fact) => el("span", {}, fact));
  const parts = [el("h1", {}, title), state && badge(state, tone), el("p.facts", {}, line)];
  return el("div.headline", {}, parts);
}

export function badge(state, tone = TONES[state] ?? "busy") {
  return el(`span.badge.${tone}`, {}, capital(state));
}

/** `tone` is "warn" or "bad". */
export function notice(tone, title, ...lines) {
  const body = lines.flat().map((line) => el("p", {}, line));
  return el(`div.notice.${tone}`, { role: "alert" }, el("b", {}, title), body);
}

export function tile(name, value, unit, note, tone = "plain") {
  const figure = el("dd.figure", {}, value, " ", el("small", {}, unit));
  return el(`div.tile.${tone}`, {}, el("dt", {}, name), figure, el("dd.note", {}, note));
}

/** A titled card. It takes the full width, or half of it if there is room. */
export function card({ title, note, controls, half }, ...body) {
  const words = el("div", {}, el("h2", {}, title), note && el("div.note", {}, note));
  const head = el("header", {}, words, controls && el("div.controls", {}, controls));
  return el(half ? "section.card.half" : "section.card", { "aria-label": title }, head, body);
}

export function placeholder(...text) {
  return el("p.placeholder", {}, text);
}

/** The first `words` columns hold text, and the others numbers. */
export function table(label, header, rows, { words = 1, total } = {}) {
  const cell = (tag, scope) => (content, k) =>
    el(k < words ? tag : `${tag}.number`, { scope }, content);
  const row = ([name, ...rest]) =>
    el(
      "tr",
      {},
      cell("th", "row")(name, 0),
      rest.map((one, k) => cell("td")(one, k + 1)),
    );
  const head = el("thead", {}, el("tr", {}, header.map(cell("th", "col"))));
  const foot = total && el("tfoot", {}, row(total));
  const grid = el("table", {}, head, el("tbody", {}, rows.map(row)), foot);
  return el("div.scroller", { role: "region", "aria-label": label, tabindex: 0 }, grid);
}

/** A disclosure whose content is built when it opens. */
export function disclosure(summary, build) {
  const body = el("div");
  const ontoggle = ({ target }) => fill(body, target.open && build());
  return el("details", { ontoggle }, el("summary", {}, summary), body);
}

/** A button's action that runs once at a time, and shows a refusal in `place`. */
export function guarded(place, title, action) {
  let running = false;
  return async (event) => {
    event.preventDefault();
    // A disabled button would lose the keyboard's focus.
    if (running) return;
    running = true;
    try {
      await action();
      fill(place);
    } catch (error) {
      fill(place, notice("bad", title, error.message));
    }
    running = false;
  };
}

/** A slider over some periods of a clock. `period` reads it, and `choose` moves it. */
export function periodSlider(clock, periods, onchange) {
  const input = el("input", { type: "range", min: 0, max: periods.length - 1 });
  const output = el("b.reading");
  const slider = {
    node: field("Period", input),
    get period() {
      return periods[input.value];
    },
    choose(t) {
      input.value = Math.max(
        0,
        periods.findLastIndex((period) => period <= t),
      );
      output.textContent = `${slider.period + 1} · ${clock.label(slider.period)}`;
      input.setAttribute("aria-valuetext", output.textContent);
    },
  };
  input.addEventListener("input", () => {
    slider.choose(slider.period);
    onchange();
  });
  slider.node.append(output);
  slider.choose(0);
  return slider;
}

/** Calls `show` with one page of the items at a time. Returns its controls, if it needs any. */
export function pager(items, size, show) {
  const [pages, place] = [Math.ceil(items.length / size), el("span.note", { role: "status" })];
  let page = 0;
  const turn = (step) => {
    page = (page + step + pages) % pages;
    const shown = items.slice(page * size, (page + 1) * size);
    place.textContent = `${page * size + 1}–${page * size + shown.length} of ${items.length}`;
    show(shown);
  };
  turn(0);
  return pages > 1 && [button("Previous", () => turn(-1)), place, button("Next", () => turn(1))];
}
