// The forms for a DER's bid, its measurements and its registration.

import { button, el, field, fill, options } from "../shared/dom.js";
import { guarded } from "../shared/widgets.js";
import { inputOf, labelOf } from "./inputs.js";
import { kindName } from "./network.js";

const pathOf = (der, part) => `ders/${encodeURIComponent(der)}/${part}`;

/**
 * `send()` is its button's action. It and each of the `others`, which are [text, action] pairs,
 * return the words that confirm them.
 */
function form(title, fields, [text, send], ...others) {
  const [refusal, said] = [el("div"), el("p.note", { role: "status" })];
  const act = (action) =>
    guarded(refusal, "That was refused", async () => {
      fill(said);
      fill(said, await action());
    });
  const buttons = [el("button.primary", {}, text), others.map(([t, run]) => button(t, act(run)))];
  const parts = [el("h3", {}, title), fields, el("div.controls", {}, buttons), said, refusal];
  return el("form.form", { onsubmit: act(send), "aria-label": title }, parts);
}

/** Inputs for some keys. `read()` gives those that are not empty. */
function inputsOf(keys, optionsOf) {
  const inputs = keys.map((key) => [key.name, inputOf(key, optionsOf(key))]);
  return {
    nodes: inputs.map(([, { node }]) => node),
    read: () => Object.fromEntries(inputs.map(([name, { read }]) => [name, read()])),
  };
}

/** A starting value is a measurement, and so is not among its fields. */
export function bidForm(api, der, { keys }) {
  const offered = keys.filter(({ name, in_bid }) => in_bid && !name.startsWith("initial_"));
  const place = el("div.form");
  let inputs;
  const build = ({ bid, terms }) => {
    inputs = inputsOf(offered, ({ name }) => ({
      value: bid[name],
      standing: name in bid && !Array.isArray(terms[name]) ? null : terms[name],
    }));
    fill(place, inputs.nodes);
  };
  build(der);
  const path = pathOf(der.id, "bid");
  const submit = async () => {
    await api.put(path, inputs.read());
    return "The bid stands for the next round.";
  };
  const reset = async () => {
    build(await api.put(path, {}));
    return "The registered terms stand for the next round.";
  };
  const withdraw = async () => {
    await api.delete(path);
    return "The DER is left out until it bids again.";
  };
  const fields = [el("p.note", {}, "An empty field keeps its registered value."), place];
  return form("Bid", fields, ["Submit bid", submit], ["Reset", reset], ["Withdraw", withdraw]);
}

export function measurementForm(api, der, { measured }) {
  if (!measured) return null;
  const value = el("input", { type: "number", step: "any", required: true });
  const time = el("input", { type: "datetime-local" });
  const post = async () => {
    const body = { [measured]: value.valueAsNumber, time: time.value || null };
    const { note } = await api.post(pathOf(der.id, "measurements"), body);
    return `The measurement is stored${note ? `, but ${note}` : ""}.`;
  };
  const note = el("p.note", {}, "Without a time, it is for the start of the next round.");
  const fields = [note, field(labelOf(measured), value), field("At", time)];
  return form("Measurement", fields, ["Post measurement", post]);
}

/** What only the operator may do with a DER that is registered. */
export function accessForm(api, { id }) {
  const issue = async () => {
    const { token } = await api.post(pathOf(id, "token"));
    const link = `${location.origin}${location.pathname}#token=${token}`;
    return ["Its link, which is shown only once: ", el("code", {}, link)];
  };
  const remove = async () => {
    if (!confirm(`Remove ${id}, with its bid, its measurements and its token?`)) return "";
    await api.delete(pathOf(id, "registration"));
    return "The DER is removed.";
  };
  const note = el("p.note", {}, "A token opens this DER’s own page, and ends its earlier token.");
  return form("Registration", note, ["Issue a token", issue], ["Remove this DER", remove]);
}

/** For a new DER, at `bus` if that is chosen already. `isTaken(id)` guards the others. */
export function registrationForm(api, kinds, { bus, isTaken, registered }) {
  const [id, place] = [el("input", { required: true, maxlength: 100 }), el("div.form")];
  const names = options(kinds.map(({ kind }) => [kind, kindName(kind)]));
  const kind = el("select", { onchange: () => build() }, names);
  let inputs;
  const build = () => {
    const keys = kinds[kind.selectedIndex].keys.filter((key) => key.in_registration);
    const isRequired = (key) => key.in_registration === "required";
    const ordered = keys.toSorted((a, b) => isRequired(b) - isRequired(a));
    inputs = inputsOf(ordered, (key) => ({
      value: key.name === "bus" ? bus : undefined,
      standing: isRequired(key) ? undefined : key.type === "array" ? [] : "Optional",
      required: isRequired(key),
    }));
    fill(place, inputs.nodes);
  };
  build();
  const register = async () => {
    if (isTaken(id.value)) throw new Error("Another DER has that name. Remove it first.");
    await api.put(pathOf(id.value, "registration"), { kind: kind.value, terms: inputs.read() });
    await registered(id.value);
  };
  return form("New DER", [field("Name", id), field("Kind", kind), place], ["Register", register]);
}
