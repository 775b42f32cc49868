// The report: the dashboard's view of one round over recorded replies, or a simulation.

import { GridDiagram } from "../dashboard/network.js";
import { roundView } from "../dashboard/round.js";
import { el, fill } from "../shared/dom.js";
import { masthead } from "../shared/widgets.js";
import { comparisonCard } from "./comparison.js";
import { feederView } from "./feeder.js";
import { simulationView } from "./simulation.js";

const { simulation, round, comparison, network, feeders, pictured, documents } = JSON.parse(
  document.getElementById("recording").textContent,
);
const source = {
  pictured,
  async get(path) {
    const found = documents[path.slice(`rounds/${round.id}/`.length)];
    if (found) return found;
    throw Object.assign(new Error("This picture is not in the report."), { status: 404 });
  },
};

async function reportView() {
  const lead = comparison && comparisonCard(comparison);
  const { top, dispatch, rest } = await roundView(source, round, lead);
  const diagram = dispatch && new GridDiagram(network);
  diagram?.show({ dispatch, dsos: network.dsos });
  return [top, diagram?.node, rest, feeders.map(feederView)];
}

const viewing = simulation ? Promise.resolve(simulationView(simulation)) : reportView();
viewing.then((view) => fill(document.body, masthead(document.title), el("main", {}, view)));
