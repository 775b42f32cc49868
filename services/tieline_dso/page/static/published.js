// Exactly what left this DSO in a round.

import { el, fill } from "../shared/dom.js";
import { downloads } from "../shared/downloads.js";
import { count, number } from "../shared/format.js";
import { sum } from "../shared/series.js";
import { card, disclosure, periodSlider, table } from "../shared/widgets.js";

const REVEALS = {
  exact:
    "Tie power, cost, and the range, ramp and cost slopes of each time-coupled device, unnamed.",
  interface: "Tie power and cost, as combinations of schedules and of a few virtual devices.",
};

export function publishedCard({ api, path, round, clock, offer }) {
  const { call, order, confirmation, fault } = round;
  const file = ["Download the offer as sent", `offers/${path}`, `offer-${round.id}.json`];
  const signed = ["Signed messages", `rounds/${path}/transcript`, `transcript-${round.id}.json`];
  const head = {
    title: "Published to the TSO",
    note: "Nothing else left this DSO in this round.",
    controls: offer && downloads(api, [file, signed]),
  };
  const message = (summary, body) => body && disclosure(summary, () => json(body));
  return card(
    head,
    offer && [
      contents(offer, round),
      disclosure("Sent: the offer’s region in each period", () => blocks(clock, offer)),
      message("Sent: the rest of the offer", { ...offer, blocks: undefined }),
    ],
    message("Sent: the refusal", fault),
    message("Sent: the confirmation", confirmation),
    message("Received: the call", call),
    message(`Received: the order${round.signed ? ", signed by the TSO" : ""}`, order),
  );
}

function json(body) {
  return el("pre", { tabindex: 0 }, JSON.stringify(body, null, 2));
}

function contents(
  { kind, blocks, coordinates, links, independent },
  { confirmation, offer_reason },
) {
  const size = [
    count(coordinates.length, "coordinate"),
    count(sum(blocks.map(({ b }) => b.length)), "facet"),
    count(links.length, "link"),
  ];
  const rows = [
    [
      kind === "exact" ? "Offer (projection)" : "Offer (interface)",
      `${REVEALS[kind]} It has ${size.join(", ")}.${offer_reason ? ` Why this kind: ${offer_reason}.` : ""}`,
    ],
    independent && ["Plan alone", "The tie schedule and cost totals if this DSO acted alone."],
    confirmation && [
      "Confirmation",
      `Totals by kind, a cost of ${number(confirmation.total_cost)} USD, and ` +
        `${number(confirmation.gap_bound)} USD towards the certificate. ` +
        "The physics, the largest tie error under AC flow, whether any limit is broken, and why the offer is of its kind.",
    ],
  ];
  return table("What was published", ["Part", "What it holds"], rows.filter(Boolean), { words: 2 });
}

/** One period's rows at a time, since a whole offer has thousands. */
function blocks(clock, offer) {
  const rows = el("div");
  const draw = () => {
    const { coordinates, A, b, Aeq, beq } = offer.blocks[slider.period];
    const cell = (value) => String(Number(value.toPrecision(6)));
    const lines = (matrix, sign, sides) =>
      matrix.map((row, k) => [...row.map(cell), `${sign} ${cell(sides[k])}`]);
    const all = [...lines(Aeq, "=", beq), ...lines(A, "≤", b)];
    const numbered = all.map((line, k) => [String(k + 1), ...line]);
    fill(rows, table("Rows of the region", ["Row", ...coordinates, "Bound"], numbered));
  };
  const slider = periodSlider(
    clock,
    offer.blocks.map((_, t) => t),
    draw,
  );
  draw();
  return [slider.node, rows];
}
