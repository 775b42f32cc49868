// An input for each key of a DER. `read()` gives its value, or undefined if it is left empty.

import { button, el, field } from "../shared/dom.js";
import { capital } from "../shared/format.js";

const LABELS = {
  p_max_mw: "Most power (MW)",
  p_min_mw: "Least power (MW)",
  q_max_mvar: "Most reactive power (MVAr)",
  ramp_mw_per_hour: "Ramp (MW/h)",
  initial_mw: "Output at the start (MW)",
  cost: "Prices",
  available_mw: "Available in each period (MW)",
  start: "Available from",
  curtail_cost: "Price to curtail (USD/MWh)",
  cycle_cost: "Price to cycle (USD/MWh)",
  miss_cost: "Price of a missed target (USD/MWh)",
  initial_mwh: "Energy at the start (MWh)",
  final_mwh: "Energy at the end (MWh)",
  demand_mw: "Heat demand (MW)",
  efficiency: "Efficiency each way (0 to 1)",
  cop: "Coefficient of performance",
  phases: "Phases, such as 1, 2",
  connection: "Connection (wye or delta)",
  profile: "Profile’s column",
  p_mw: "Output (MW)",
};
const UNITS = { mw: "MW", mwh: "MWh", mvar: "MVAr", mva: "MVA" };
const AMOUNT = { type: "number", step: "any" };
const TIME = { placeholder: "18:00, or a date and time" };
// The keys that are lists of rows. A row is a list if its columns are numbered.
const COLUMNS = {
  cost: [
    [0, "Up to (MW)", AMOUNT],
    [1, "Price (USD/MWh)", AMOUNT],
  ],
  windows: [
    ["start", "Opens", TIME],
    ["end", "Closes", TIME],
    ["energy_mwh", "Energy (MWh)", AMOUNT],
  ],
};

export function labelOf(key) {
  const words = key.split("_");
  const unit = UNITS[words.at(-1)];
  const plain = unit ? `${words.slice(0, -1).join(" ")} (${unit})` : words.join(" ");
  return LABELS[key] ?? capital(plain);
}

/** `name` and `type` are those of `/v1/der-kinds`. `standing` is what holds if it is left empty. */
export function inputOf({ name, type }, { value, standing, required }) {
  if (name in COLUMNS) return rowsInput(name, value, standing);
  const text = (given) => (Array.isArray(given) ? given.join(", ") : given);
  const properties = { value: text(value), placeholder: text(standing), required };
  const input = el("input", { ...(type === "number" && AMOUNT), ...properties });
  const read = () => {
    const typed = input.value.trim();
    if (!typed) return undefined;
    if (type === "array") return typed.split(/\s*[,;]\s*|\s+/).map(numberIfAny);
    return type === "string" ? typed : numberIfAny(typed);
  };
  return { node: field(labelOf(name), input), read };
}

/** Other text goes on as it is, so that the service can say what is wrong with it. */
function numberIfAny(text) {
  return /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text) ? Number(text) : text;
}

function rowsInput(name, value, standing) {
  const [columns, rows] = [COLUMNS[name], new Set()];
  const more = button("Add a row", () => add({})[0].focus(), { class: "link" });
  const node = el("fieldset", {}, el("legend", {}, labelOf(name)), more);
  function add(row) {
    const inputs = columns.map(([key, , kind]) =>
      el("input", { ...kind, value: row[key], required: true }),
    );
    const remove = () => {
      rows.delete(inputs);
      line.remove();
      more.focus();
    };
    const fields = inputs.map((input, k) => field(columns[k][1], input));
    const line = el("div.controls", {}, fields, button("Remove", remove, { class: "link" }));
    more.before(line);
    rows.add(inputs);
    return inputs;
  }
  const typed = () =>
    [...rows].map((inputs) => {
      const cells = inputs.map((one) => (one.type === "number" ? one.valueAsNumber : one.value));
      const pairs = columns.map(([key], k) => [key, cells[k]]);
      return columns[0][0] === 0 ? cells : Object.fromEntries(pairs);
    });
  for (const row of value ?? standing ?? [{}]) add(row);
  const untouched = !value && standing && JSON.stringify(typed());
  return { node, read: () => (JSON.stringify(typed()) === untouched ? undefined : typed()) };
}
