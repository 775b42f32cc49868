// Where each of an operator's units began in a round.

import { el, fill } from "./dom.js";
import { moment, number } from "./format.js";
import { card, disclosure, placeholder, table } from "./widgets.js";

const SOURCES = {
  file: () => "The operator’s file",
  bid: ({ posted_at }) => `A bid of ${moment(posted_at)}`,
  measurement: ({ posted_at }) => `A measurement posted ${moment(posted_at)}`,
  schedule: ({ round_id }) => `The schedule of round ${round_id}`,
  "end-state": ({ round_id }) => `The end of round ${round_id}`,
  fallback: ({ round_id }) => `The fallback, from round ${round_id}`,
};

function amount(name, { value, final_mwh }) {
  if (value === null) return "Free";
  if (/^(regulator|capacitor)\./.test(name)) return `Step ${value}`;
  return `${number(value)} ${final_mwh === null ? "MW" : "MWh"}`;
}

/** `unit` is what the first column holds. */
export function startingCard(api, id, unit) {
  const title = "Starting values";
  const row = ([name, own]) => [
    name,
    SOURCES[own.source](own) + (own.note ? `, since ${own.note}` : ""),
    amount(name, own),
  ];
  const build = () => {
    const place = el("div");
    api.get(`rounds/${encodeURIComponent(id)}/starting`).then(
      (values) =>
        fill(
          place,
          table(title, [unit, "From", "Value"], Object.entries(values).map(row), { words: 2 }),
        ),
      () => fill(place, placeholder("This round has no record of them.")),
    );
    return place;
  };
  const note = "Each unit’s output, or a battery’s charge, just before the first period.";
  return card({ title, note }, disclosure("Show where each came from", build));
}
