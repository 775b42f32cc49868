// Each DSO on its way from called to offered to confirmed.

import { el } from "../shared/dom.js";
import { count } from "../shared/format.js";
import { badge, card } from "../shared/widgets.js";

const PROJECTIONS = {
  exact: "Exact",
  "inner projection": "Inner projection",
  projection: "Projection",
};
const STEPS = {
  called: 1,
  offered: 2,
  ordered: 3,
  confirmed: 4,
  held: 1,
  unconfirmed: 3,
  short: 4,
};
const MOST_IN_DETAIL = 30;

export function hasManyDsos(round) {
  return Object.keys(round.dsos).length > MOST_IN_DETAIL;
}

export function progressCard(round) {
  const dsos = Object.entries(round.dsos);
  if (round.phase === "done" && !dsos.length) return null;
  const running = round.status === "running";
  const list = el(
    "ul.dsos",
    {},
    dsos.map(([dso, progress]) => chip(dso, progress)),
  );
  list.classList.toggle("running", running);
  list.classList.toggle("many", hasManyDsos(round));
  list.style.setProperty("--count", dsos.length);
  const note = el("p.note", {}, phase(round));
  return card({ title: "DSOs", controls: note }, list);
}

function phase({ phase, dsos, status }) {
  const all = Object.values(dsos);
  const tally = (test) => `${all.filter(test).length} of ${all.length}`;
  const offered = `${tally((one) => one.offer_kind)} offered`;
  const signed = all.some((one) => one.signed) ? `, ${tally((one) => one.signed)} signed` : "";
  const confirmed = `${tally((one) => one.state === "confirmed")} confirmed${signed}`;
  return {
    queued: "Waiting to call the DSOs",
    calling: `Calling for offers: ${offered}`,
    clearing: `Clearing: ${offered}`,
    ordering: `Sending orders: ${confirmed}`,
    done: status === "failed" ? offered : confirmed,
  }[phase];
}

function chip(
  dso,
  { state, fault, signed, offer_kind, offer_reason, construction, dimensions, facets },
) {
  const track = [1, 2, 3, 4].map((step) => el(step <= STEPS[state] ? "i.reached" : "i"));
  const kind =
    offer_kind === "exact" ? `${PROJECTIONS[construction]}, ${dimensions}-D` : "Interface";
  const offer = offer_kind ? kind : fault ? "No offer" : "Offer awaited";
  return el(
    `li.${fault ? "warn" : state === "confirmed" ? "good" : "busy"}`,
    {
      "data-state": state,
      title:
        offer_kind && `${kind}, ${count(facets, "facet")}, ${signed ? "signed" : "not signed"}`,
    },
    el("b", {}, dso),
    el("span.note", {}, offer),
    offer_reason && el("span.note.reason", {}, `Why: ${offer_reason}`),
    el("span.track", {}, track),
    badge(state),
  );
}
