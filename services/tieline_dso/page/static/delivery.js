// The results of an order, as the DSO's page and the report show them.

import { el } from "../shared/dom.js";
import { setpointsCard, tieCard } from "./setpoints.js";
import { profileCard, rangeCard } from "./voltage.js";

export function deliveryCards(result) {
  const cards = [profileCard, rangeCard, setpointsCard, tieCard].map((make) => make(result));
  return el("div.cards", {}, cards);
}
