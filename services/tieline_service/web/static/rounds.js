// Chooses a round and keeps it up to date. With no round in the address, it follows the latest.

import { button, el, field, fill, options } from "./dom.js";
import { listen } from "./events.js";
import { notice } from "./widgets.js";

const PAUSE_MS = 150; // after an event, so that those which follow it share one update
const AGAIN_MS = 3000; // after a failure
const PAGE_SIZE = 20;

export class RoundWatcher {
  #rounds = [];
  #next = null;
  #shown = {};
  #timer;
  #turn = Promise.resolve();
  #select = el("select", { onchange: ({ target }) => this.open(target.value) });
  #older = button("Older rounds", () => this.#enqueue(() => this.#loadOlder()), { hidden: true });

  /** Where failures to reach the service are shown. */
  trouble = el("div");
  controls = [field("Round", this.#select), this.#older];

  /**
   * `describe(round)` is its line in the list, and `show(round)` is awaited after each change, with
   * null if there is no round. `alongside()` is awaited after each of the service's events.
   */
  constructor(api, { describe, show, alongside }) {
    Object.assign(this, { api, describe, show, alongside });
    addEventListener("hashchange", () => this.refresh());
  }

  /** Shows the round, and follows the service's events from then on. */
  async start() {
    await this.refresh();
    listen(this.api, () => this.#refreshIn(PAUSE_MS));
  }

  /** Goes to a round, or to the latest if the id is empty. */
  open(id) {
    const hash = id ? `#${new URLSearchParams({ round: id })}` : "";
    if (hash !== location.hash) history.pushState(null, "", location.pathname + hash);
    return this.refresh();
  }

  refresh() {
    return this.#enqueue(() => this.#update());
  }

  #refreshIn(ms) {
    if (this.#timer) return;
    this.#timer = setTimeout(
      () =>
        this.#enqueue(() => {
          this.#timer = undefined;
          return this.#update();
        }),
      ms,
    );
  }

  /** Steps run one at a time, so a slow reply never overwrites a later one. */
  #enqueue(step) {
    this.#turn = this.#turn.then(async () => {
      try {
        await step();
        fill(this.trouble);
      } catch (error) {
        if (error.status === 401) return;
        const failure = notice("bad", "This view is not up to date", error.message);
        if (failure.textContent !== this.trouble.textContent) fill(this.trouble, failure);
        this.#refreshIn(AGAIN_MS);
      }
    });
    return this.#turn;
  }

  async #update() {
    const { items, next } = await this.api.get(`rounds?limit=${PAGE_SIZE}`);
    const last = this.#rounds.findIndex(({ id }) => id === items.at(-1)?.id);
    const older = last < 0 ? [] : this.#rounds.slice(last + 1);
    this.#rounds = [...items, ...older];
    if (!older.length) this.#next = next;
    this.#list();
    const id = chosen() || items[0]?.id;
    const round = id ? await this.api.get(`rounds/${encodeURIComponent(id)}`) : null;
    if (JSON.stringify(round) !== this.#shown.round) {
      this.#shown.round = undefined;
      await this.show(round);
      this.#shown.round = JSON.stringify(round);
    }
    await this.alongside?.();
  }

  async #loadOlder() {
    if (this.#next === null) return;
    const { items, next } = await this.api.get(`rounds?limit=${PAGE_SIZE}&before=${this.#next}`);
    this.#rounds.push(...items);
    this.#next = next;
    this.#select.focus();
    await this.#update();
  }

  #list() {
    const pairs = this.#rounds.map((round) => [round.id, this.describe(round)]);
    const id = chosen();
    if (id && !pairs.some(([listed]) => listed === id)) pairs.push([id, id]);
    pairs.unshift(["", this.#rounds.length ? "Follow the latest round" : "No round yet"]);
    // An open list would close if its options were replaced.
    if (JSON.stringify([id, pairs]) !== this.#shown.list) {
      fill(this.#select, options(pairs)).value = id;
      this.#shown.list = JSON.stringify([id, pairs]);
    }
    this.#older.hidden = this.#next === null;
  }
}

function chosen() {
  return new URLSearchParams(location.hash.slice(1)).get("round") ?? "";
}
