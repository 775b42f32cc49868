// What a DER's own token opens: its bid, its measurements and its setpoints.

import { Chart, COLOURS, steps } from "../shared/charts.js";
import { Clock } from "../shared/clock.js";
import { el, fill } from "../shared/dom.js";
import { listen } from "../shared/events.js";
import { card, headline, notice, placeholder } from "../shared/widgets.js";
import { bidsCard } from "./bids.js";
import { bidForm, measurementForm } from "./forms.js";
import { kindName } from "./network.js";

export async function ownView(api, id) {
  const path = `ders/${encodeURIComponent(id)}`;
  const [der, kinds] = await Promise.all([api.get(`${path}/bid`), api.get("der-kinds")]);
  const [trouble, setpoints, terms] = [el("div"), el("div"), el("div")];
  async function renew() {
    try {
      fill(terms, bidsCard([await api.get(`${path}/bid`)]));
      const told = await api.get(`${path}/setpoints`).catch(noneIfMissing);
      fill(setpoints, setpointsCard(told));
      fill(trouble);
    } catch (error) {
      fill(trouble, notice("bad", "This view is not up to date", error.message));
    }
  }
  let turn = Promise.resolve();
  listen(api, () => {
    turn = turn.then(renew);
  });
  const kind = kinds.find((one) => one.kind === der.kind);
  const forms = el("div.columns", {}, bidForm(api, der, kind), measurementForm(api, der, kind));
  return [
    trouble,
    headline(id, null, [`${kindName(der.kind)} at bus ${der.terms.bus}`]),
    setpoints,
    card({ title: "Manage this DER" }, forms),
    terms,
  ];
}

function noneIfMissing(error) {
  if (error.status !== 404) throw error;
}

function setpointsCard(told) {
  const title = "Setpoints";
  if (!told) return card({ title }, placeholder("They appear here after the first round."));
  const clock = new Clock(told.horizon);
  const series = [
    ["Active (MW)", told.p_mw, COLOURS.blue],
    ["Reactive (MVAr)", told.q_mvar, COLOURS.orange],
    ["Energy at the period’s end (MWh)", told.energy_mwh, COLOURS.green],
  ];
  const traces = series.filter(([, values]) => values).map((one) => steps(clock, ...one));
  const chart = new Chart(title).overTime(clock, "Setpoint (MW, MVAr, MWh)", traces);
  const remark = told.repaired ? " They are repaired, to be safe to follow." : "";
  const note = `${clock.window}. Positive into the feeder.${remark}`;
  return card({ title, note }, chart.node, chart.numbers(clock, 3));
}
