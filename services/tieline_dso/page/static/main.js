// A DSO's own page.

import { Clock } from "../shared/clock.js";
import { button, el, fill } from "../shared/dom.js";
import { count, moment } from "../shared/format.js";
import { RoundWatcher } from "../shared/rounds.js";
import { signIn } from "../shared/session.js";
import { startingCard } from "../shared/starting.js";
import { guarded, headline, masthead, notice } from "../shared/widgets.js";
import { bidsCard } from "./bids.js";
import { changesNotice, changesSince } from "./changes.js";
import { deliveryCards } from "./delivery.js";
import { glance } from "./glance.js";
import { heldCard } from "./held.js";
import { ManageCard } from "./manage.js";
import { FeederDiagram } from "./network.js";
import { ownView } from "./own.js";
import { publishedCard } from "./published.js";

const NAME = "Distribution feeder";
const WAITING = {
  projecting: "The TSO has called. The offer is being projected.",
  offered: "The offer is published, and no order has come for it.",
};

signIn(NAME, async ({ api, role, der, signOut }) => {
  if (role === "der") {
    const view = await ownView(api, der);
    fill(document.body, masthead(NAME, signOut), el("main", {}, view));
  } else {
    await feederPage(api, role === "operator", signOut);
  }
});

async function feederPage(api, mayAct, signOut) {
  const [above, changes, below, bids] = [el("div.stack"), el("div"), el("div.stack"), el("div")];
  const feeder = await api.get("feeder");
  let now = await asItStands(api);
  let shown = {};
  const changed = () => watcher.refresh().then(() => diagram.card.renewActions());
  const manage = mayAct && new ManageCard(api, await api.get("der-kinds"), changed);
  const diagram = new FeederDiagram(now, mayAct ? actionsOf : null);

  function actionsOf(item) {
    if (item.der) return button("Bid or measure", () => manage.open(item.der));
    if (!item.ends) return button("Add a DER here", () => manage.open("", item.number));
    const closed = !now.branches.find(({ row }) => row === item.row).closed;
    const refusal = el("div");
    const act = guarded(refusal, "The branch was not switched", () =>
      api.put(`branches/${item.row}`, { closed }).then(changed),
    );
    return [button(closed ? "Close this branch" : "Open this branch", act), refusal];
  }

  async function show(round) {
    const { top, rest, result = {} } = round ? await roundView(api, round, now) : firstUse(feeder);
    fill(above, top);
    fill(below, rest);
    // The diagram keeps the last voltages while the next round runs.
    if (!(round?.state in WAITING) || round.held) shown = result;
  }

  async function alongside() {
    now = await asItStands(api);
    diagram.show({ ...now, delivery: shown.delivery, clock: shown.clock });
    if (manage) manage.follow(now.ders);
    const lines = changesSince(shown, now);
    renew(changes, lines, () => lines.length > 0 && changesNotice(api, shown.clock, lines));
    renew(bids, now.ders, () => bidsCard(now.ders));
  }

  const describe = ({ called_at, state }) => `${moment(called_at)} · ${state}`;
  const watcher = new RoundWatcher(api, { describe, show, alongside });
  fill(
    document.body,
    masthead(`${NAME} · ${feeder.id}`, watcher.controls, signOut),
    el("main", {}, watcher.trouble, above, changes, diagram.node, below, manage?.node, bids),
  );
  await watcher.start();
}

const builtFrom = new WeakMap();

/** Fills a node again only if its data have changed, so that it keeps its focus and scrolling. */
function renew(node, data, build) {
  if (builtFrom.get(node) !== JSON.stringify(data)) fill(node, build());
  builtFrom.set(node, JSON.stringify(data));
}

async function asItStands(api) {
  const paths = ["buses", "branches", "ders"];
  const [buses, branches, ders] = await Promise.all(paths.map((path) => api.get(path)));
  return { buses, branches, ders };
}

function firstUse({ id, buses, branches, ders }) {
  const size = [count(buses, "bus", "buses"), count(branches, "line"), count(ders, "DER")];
  return {
    top: [headline(id, null, size), el("p", {}, "The TSO has not called for an offer yet.")],
  };
}

async function roundView(api, round, { buses, branches }) {
  const { id, state, call, fault, cause } = round;
  const clock = new Clock(call.horizon);
  const facts = [clock.span, `Called ${moment(round.called_at)}`, `Round ${id}`];
  const path = encodeURIComponent(id);
  const [offer, delivery] = await Promise.all([
    ["offered", "confirmed"].includes(state) && api.get(`offers/${path}`),
    state === "confirmed" && api.get(`rounds/${path}/delivery`),
  ]);
  const result = { api, path, round, clock, offer, delivery: delivery || null, buses, branches };
  const [warnings, tiles] = delivery ? glance(result) : [];
  const top = [
    headline(clock.window, state, facts),
    fault && notice("bad", "No offer was made", cause ?? fault.detail),
    round.warnings.length > 0 && notice("warn", "Not as planned", round.warnings),
    warnings,
    state in WAITING && !round.held && el("p", {}, WAITING[state]),
  ];
  const rest = [
    delivery && [tiles, deliveryCards(result)],
    round.held && (await heldCard(result)),
    (offer || fault) && publishedCard(result),
    fault?.kind !== "horizon" && startingCard(api, id, "DER"),
  ];
  return { top, rest, result };
}
