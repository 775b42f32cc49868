// What the DERs follow in a round that has gone without an order.

import { number } from "../shared/format.js";
import { card, table } from "../shared/widgets.js";

const BASES = {
  confirmed: "Held: the last confirmed order",
  independent: "Held: the last independent schedule",
  zero: "Held: idle, with no schedule",
};

export async function heldCard({ api, path, clock }) {
  const ders = await api.get(`rounds/${path}/setpoints`);
  const row = (_, t) => [
    clock.label(t),
    BASES[ders[0]?.basis[t] ?? "zero"],
    ...ders.map(({ p_mw }) => number(p_mw[t])),
  ];
  const header = ["Period", "Follows", ...ders.map(({ der }) => `${der} (MW)`)];
  const title = "Held setpoints";
  const rows = Array.from({ length: clock.periods }, row);
  const repaired = ders.filter((own) => own.repaired).map(({ der }) => der);
  const remark = repaired.length ? ` Repaired, to be safe to follow: ${repaired.join(", ")}.` : "";
  return card(
    { title, note: `No order came for this round.${remark}` },
    table(title, header, rows, { words: 2 }),
  );
}
