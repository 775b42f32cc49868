// The operator's card for one DER at a time, or for a new one.

import { button, el, field, fill, options } from "../shared/dom.js";
import { card } from "../shared/widgets.js";
import { accessForm, bidForm, measurementForm, registrationForm } from "./forms.js";

export class ManageCard {
  #ders = [];
  #listed;
  #forms = el("div.columns");
  #choice = el("select", { onchange: () => this.#build() });

  /** `kinds` is the reply of `/v1/der-kinds`, and `changed()` renews the page. */
  constructor(api, kinds, changed) {
    Object.assign(this, { api, kinds, changed });
    const controls = [field("DER", this.#choice), button("Add a DER", () => this.open(""))];
    this.node = card({ title: "Manage a DER", controls }, this.#forms);
  }

  /** What is being typed stays, unless its DER has gone. */
  follow(ders) {
    const [before, chosen] = [this.#listed, this.#choice.value];
    [this.#ders, this.#listed] = [ders, JSON.stringify(ders.map(({ id }) => id))];
    if (this.#listed === before) return;
    fill(this.#choice, options([...ders.map(({ id }) => [id, id]), ["", "A new one"]]));
    if (before && (!chosen || ders.some(({ id }) => id === chosen))) this.#choice.value = chosen;
    else this.#build();
  }

  /** Goes to a DER's forms. An empty id is for a new one, at a bus if that is given. */
  open(id, bus) {
    this.#choice.value = id;
    this.#build(bus);
    this.#choice.focus({ preventScroll: true });
    this.node.scrollIntoView({ block: "nearest" });
  }

  #build(bus) {
    const { api, kinds } = this;
    const der = this.#ders.find(({ id }) => id === this.#choice.value);
    if (der) {
      const kind = kinds.find((one) => one.kind === der.kind);
      const others = el("div.stack", {}, measurementForm(api, der, kind), accessForm(api, der));
      return fill(this.#forms, bidForm(api, der, kind), others);
    }
    const isTaken = (name) => this.#ders.some(({ id }) => id === name);
    const registered = (id) => this.changed().then(() => this.open(id));
    return fill(this.#forms, registrationForm(api, kinds, { bus, isTaken, registered }), el("div"));
  }
}
