// A DSO's own page.

import { Clock } from "../shared/clock.js";
import { el, fill } from "../shared/dom.js";
import { count, moment } from "../shared/format.js";
import { RoundWatcher } from "../shared/rounds.js";
import { signIn } from "../shared/session.js";
import { startingCard } from "../shared/starting.js";
import { headline, masthead, notice, placeholder } from "../shared/widgets.js";
import { bidsCard } from "./bids.js";
import { glance } from "./glance.js";
import { heldCard } from "./held.js";
import { phasesCard } from "./phases.js";
import { publishedCard } from "./published.js";
import { setpointsCard, tieCard } from "./setpoints.js";
import { profileCard, rangeCard } from "./voltage.js";

const NAME = "Distribution feeder";
const WAITING = {
  projecting: "The TSO has called. The offer is being projected.",
  offered: "The offer is published, and no order has come for it.",
};

signIn(NAME, async ({ api, signOut }) => {
  const feeder = await api.get("feeder");
  const [view, bids] = [el("div.stack"), el("div")];
  let listed;
  const watcher = new RoundWatcher(api, {
    describe: ({ called_at, state }) => `${moment(called_at)} · ${state}`,
    busy: ({ state }) => state === "projecting",
    show: async (round) => fill(view, round ? await roundView(api, round) : firstUse(feeder)),
    async alongside() {
      const ders = await api.get("ders");
      const before = listed;
      listed = JSON.stringify(ders);
      if (listed !== before) fill(bids, bidsCard(ders));
    },
  });
  fill(
    document.body,
    masthead(`${NAME} · ${feeder.id}`, watcher.controls, signOut),
    el("main", {}, watcher.trouble, view, bids),
  );
  await watcher.refresh();
});

function firstUse({ horizon, buses, branches, ders }) {
  const clock = new Clock(horizon);
  const size = [count(buses, "bus", "buses"), count(branches, "line"), count(ders, "DER")];
  return [
    headline(clock.day, null, [clock.span, ...size]),
    el("div.card", {}, placeholder("The TSO has not called for an offer yet.")),
  ];
}

async function roundView(api, round) {
  const { id, state, call, fault, cause } = round;
  const clock = new Clock(call.horizon);
  const facts = [clock.span, `Called ${moment(round.called_at)}`, `Round ${id}`];
  const path = encodeURIComponent(id);
  const [offer, delivery] = await Promise.all([
    ["offered", "confirmed"].includes(state) && api.get(`offers/${path}`),
    state === "confirmed" && api.get(`rounds/${path}/delivery`),
  ]);
  const voltagesCard = delivery?.phases ? phasesCard : profileCard;
  const result = { api, path, round, clock, offer, delivery };
  return [
    headline(clock.day, state, facts),
    fault && notice("bad", "No offer was made", cause ?? fault.detail),
    round.warnings.length > 0 && notice("warn", "Not as planned", round.warnings),
    state in WAITING && !round.held && el("div.card", {}, placeholder(WAITING[state])),
    delivery && [
      glance(result),
      el(
        "div.cards",
        {},
        [setpointsCard, tieCard, voltagesCard, rangeCard].map((make) => make(result)),
      ),
    ],
    round.held && (await heldCard(result)),
    (offer || fault) && publishedCard(result),
    fault?.kind !== "horizon" && startingCard(api, id, "DER"),
  ];
}
