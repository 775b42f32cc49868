// The bids that the next offer will use.

import { el } from "../shared/dom.js";
import { capital, moment, number, percent } from "../shared/format.js";
import { most } from "../shared/series.js";
import { badge, card, placeholder, table } from "../shared/widgets.js";

// For each kind of DER: its size in MW, its prices and its other terms.
const TERMS = {
  generator: ({ terms: { p_max_mw, p_min_mw, cost, q_max_mvar, ramp_mw_per_hour } }) => [
    p_max_mw,
    cost.map(([mw, price]) => `${number(price)} up to ${number(mw)} MW`).join("; "),
    `±${number(q_max_mvar)} MVAr` +
      (p_min_mw ? `; at least ${number(p_min_mw)} MW` : "") +
      (ramp_mw_per_hour === null ? "" : `; ramps ${number(ramp_mw_per_hour)} MW/h`),
  ],
  renewable: ({ terms: { capacity_mw, curtail_cost }, available_mw }) => [
    capacity_mw,
    `${number(curtail_cost)} to curtail`,
    available_mw ? `Peak available ${number(most(available_mw))} MW` : "",
  ],
  storage: ({
    terms: { power_mw, cycle_cost, energy_mwh, initial_mwh, final_mwh, efficiency },
  }) => [
    power_mw,
    `${number(cycle_cost)} to cycle`,
    `Holds ${number(initial_mwh)} of ${number(energy_mwh)} MWh; ${percent(efficiency)} each way` +
      (final_mwh == null ? "" : `; ends with ${number(final_mwh)} MWh`),
  ],
};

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
    const status = [badge(der.status), when];
    return [der.id, capital(der.kind), status, prices, other, String(der.terms.bus), number(mw)];
  });
  const header = ["DER", "Kind", "Bid", "Prices (USD/MWh)", "Other terms", "Bus", "Size (MW)"];
  return card(head, el("div.unbroken", {}, table("Bids", header, rows, { words: 5 })));
}
