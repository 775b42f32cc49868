// What each DSO's setpoints do under AC power flow, as its confirmation tells.

import { el, fill } from "../shared/dom.js";
import { number } from "../shared/format.js";
import { badge, card, pager, table } from "../shared/widgets.js";

const PHYSICS = { ac: "AC", linear: "Linear" };
const TIE_TOLERANCE_MW = 0.001;
const PAGE_SIZE = 10;
const UNTOLD = "Not told";

/** The DSOs that confirmed setpoints which would miss the order or break a limit. */
export function untrue({ dsos }) {
  return Object.values(dsos).filter(
    ({ state, fault, limit_broken, tie_error_mw }) =>
      state === "confirmed" && !fault && (limit_broken || tie_error_mw > TIE_TOLERANCE_MW),
  );
}

export function usesAc({ dsos }) {
  return Object.values(dsos).some(({ physics }) => physics === "ac");
}

export function physicsWarning(round) {
  const [some, all] = [untrue(round).length, Object.keys(round.dsos).length];
  if (!some) return null;
  const text = `${some} of ${all} DSOs would miss the order or break a limit. They dispatched by linear physics, which has no losses.`;
  return el(
    "div.notice.warn",
    { role: "note" },
    el("b", {}, "Not true under AC flow"),
    el("p", {}, text),
  );
}

export function physicsCard({ round }) {
  const rows = Object.entries(round.dsos).map(([dso, { physics, limit_broken, tie_error_mw }]) => [
    dso,
    PHYSICS[physics] ?? UNTOLD,
    physics ? badge(limit_broken ? "broken" : "kept") : UNTOLD,
    number(tie_error_mw, 3),
  ]);
  if (!rows.length) return null;
  const title = "Under AC flow";
  const note = "Each DSO runs its setpoints through an AC power flow. The error is its largest.";
  const header = ["DSO", "Physics", "Limits", "Tie error (MW)"];
  const body = el("div");
  const controls = pager(rows, PAGE_SIZE, (shown) =>
    fill(body, table(title, header, shown, { words: 3 })),
  );
  return card({ title, note, controls }, body);
}
