// One DSO's private results, which a report holds only on request.

import { deliveryCards } from "../page/delivery.js";
import { glance } from "../page/glance.js";
import { FeederDiagram } from "../page/network.js";
import { Clock } from "../shared/clock.js";
import { el } from "../shared/dom.js";
import { headline } from "../shared/widgets.js";

export function feederView({ id, round, delivery, buses, branches, ders }) {
  const heading = headline(`The feeder of ${id}`, round?.state, ["Private to that DSO"]);
  if (!delivery) return [heading, el("p", {}, "It confirmed no order in this round.")];
  const result = { round, clock: new Clock(round.call.horizon), delivery, buses, branches, ders };
  const [diagram, [warnings, tiles]] = [new FeederDiagram(result), glance(result)];
  diagram.show(result);
  return [heading, warnings, diagram.node, tiles, deliveryCards(result)];
}
