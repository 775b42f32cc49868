// The report: the dashboard's view of one round over recorded replies, or a simulation.

import { roundView } from "../dashboard/round.js";
import { el, fill } from "../shared/dom.js";
import { masthead } from "../shared/widgets.js";
import { comparisonCard } from "./comparison.js";
import { simulationView } from "./simulation.js";

const { simulation, round, comparison, pictured, documents } = JSON.parse(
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

const viewing = simulation
  ? Promise.resolve(simulationView(simulation))
  : roundView(source, round, comparison && comparisonCard(comparison));
viewing.then((view) => fill(document.body, masthead(document.title), el("main", {}, view)));
