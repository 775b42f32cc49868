// One round, as the dashboard and the report show it.

import { Clock } from "../shared/clock.js";
import { el } from "../shared/dom.js";
import { moment, number } from "../shared/format.js";
import { headline } from "../shared/widgets.js";
import { congestionCard } from "./congestion.js";
import { savingCard, settlementCard } from "./costs.js";
import { generationCard } from "./generation.js";
import { faults, glance } from "./glance.js";
import { physicsCard, physicsWarning, untrue } from "./physics.js";
import { pricesCard } from "./prices.js";
import { hasManyDsos, progressCard } from "./progress.js";
import { regionCard } from "./region.js";
import { securityCard } from "./security.js";
import { tiesCard } from "./ties.js";

const NO_RESULT = {
  running: "The dispatch appears when the round ends.",
  failed: "This round has no dispatch.",
};

/**
 * `source.get(path)` gives a document of the REST API. A source that holds only some pictures
 * lists their periods in `source.pictured`. `lead` goes below the headline figures.
 *
 * Returns what goes above the diagram, the dispatch for it, and what goes below.
 */
export async function roundView(source, round, lead) {
  const clock = round.horizon && new Clock(round.horizon);
  const top = [
    headline(
      clock?.window ?? "New round",
      round.status,
      [
        clock?.span,
        `Started ${moment(round.created_at)}`,
        round.status !== "running" &&
          round.seconds !== null &&
          `Took ${number(round.seconds, 1)} s`,
        `Round ${round.id}`,
      ],
      untrue(round).length ? "warn" : undefined,
    ),
    faults(round),
    physicsWarning(round),
  ];
  if (round.total_cost === null) {
    const missing = el("p.note", {}, NO_RESULT[round.status]);
    return { top: [top, missing], rest: progressCard(round) };
  }

  const get = (path) => source.get(`rounds/${round.id}/${path}`);
  const [dispatch, settlement, independent] = await Promise.all([
    get("dispatch"),
    get("settlement"),
    round.independent_cost === null ? null : get("independent"),
  ]);
  const result = { round, clock, dispatch, settlement, independent, get };
  const region = regionCard(result, source.pictured);
  const cards = [
    generationCard(result),
    pricesCard(result),
    region.node,
    congestionCard(result),
    tiesCard(result, region.open),
    physicsCard(result),
    securityCard(result),
    savingCard(result),
    settlementCard(result),
  ];
  // A long list of DSOs would push the charts off the screen.
  cards.splice(hasManyDsos(round) ? cards.length : 0, 0, progressCard(round));
  return { top, dispatch, rest: [glance(round), lead, el("div.cards", {}, cards)] };
}
