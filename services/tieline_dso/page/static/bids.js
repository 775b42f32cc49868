// The bids that the next offer will use.

import { el } from "../shared/dom.js";
import { count, moment, number, percent } from "../shared/format.js";
import { most, sum } from "../shared/series.js";
import { badge, card, placeholder, table } from "../shared/widgets.js";
import { kindName } from "./network.js";

// For each kind of DER: its size in MW, its prices and its other terms.
const TERMS = {
  generator: ({ terms: { p_max_mw, p_min_mw, cost, q_max_mvar, ramp_mw_per_hour } }) => [
    p_max_mw,
    cost.map(([mw, price]) => `${number(price)} up to ${number(mw)} MW`).join("; "),
    `±${number(q_max_mvar)} MVAr` +
      (p_min_mw ? `; at least ${number(p_min_mw)} MW` : "") +
      (ramp_mw_per_hour === null ? "" : `; ramps ${number(ramp_mw_per_hour)} MW/h`),
  ],
  renewable: ({ terms, available_mw }) => [
    terms.capacity_mw,
    `${number(terms.curtail_cost)} to curtail`,
    joined(available_mw && `Peak available ${number(most(available_mw))} MW`, ...inverter(terms)),
  ],
  storage: ({ terms }) => [
    terms.power_mw,
    `${number(terms.cycle_cost)} to cycle`,
    joined(holds(terms), `${percent(terms.efficiency)} each way`, ends(terms), ...inverter(terms)),
  ],
  flexible_load: ({ terms: { p_max_mw, windows } }) => [
    p_max_mw,
    "",
    `${number(sum(windows.map((one) => one.energy_mwh)))} MWh in ${count(windows.length, "window")}`,
  ],
  thermal_buffer: ({ terms }) => [
    terms.p_max_mw,
    "",
    joined(
      `${holds(terms)} of heat`,
      `serves ${number(terms.demand_mw)} MW × ${terms.profile}`,
      `COP ${number(terms.cop)}`,
      ends(terms),
    ),
  ],
};

const place = ({ bus, phases }) => [bus, ...(phases ?? [])].join(".");
const joined = (...parts) => parts.filter(Boolean).join("; ");
const holds = (terms) => `Holds ${number(terms.initial_mwh)} of ${number(terms.energy_mwh)} MWh`;
const ends = ({ final_mwh }) => final_mwh != null && `ends with ${number(final_mwh)} MWh`;
const inverter = ({ q_max_mvar, rating_mva }) => [
  q_max_mvar && `±${number(q_max_mvar)} MVAr`,
  rating_mva && `rated ${number(rating_mva)} MVA`,
];

/** A kind with no entry above shows its keys as they are. */
function plainTerms({ terms: { id: _id, bus: _bus, ...terms } }) {
  const pairs = Object.entries(terms).map(([key, value]) => `${key} ${JSON.stringify(value)}`);
  return [null, "", pairs.join("; ")];
}

export function bidsCard(ders) {
  const head = { title: "Bids", note: "The terms on which each DER enters the next offer." };
  if (!ders.length) return card(head, placeholder("This feeder has no DER."));
  const rows = ders.map((der) => {
    const [mw, prices, other] = (TERMS[der.kind] ?? plainTerms)(der);
    const when = der.updated_at && el("span.note", {}, ` ${moment(der.updated_at)}`);
    const kind = kindName(der.kind);
    const status = [badge(der.status), when];
    return [der.id, kind, status, prices, other, place(der.terms), number(mw)];
  });
  const header = ["DER", "Kind", "Bid", "Prices (USD/MWh)", "Other terms", "Bus", "Size (MW)"];
  return card(head, el("div.unbroken", {}, table("Bids", header, rows, { words: 5 })));
}
