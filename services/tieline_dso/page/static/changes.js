// What has changed on the feeder since a round took its inputs.

import { el, fill } from "../shared/dom.js";
import { number } from "../shared/format.js";
import { disclosure, notice, table } from "../shared/widgets.js";
import { switchName } from "./network.js";

/** The lines of a notice. There are none if the round still describes the feeder. */
export function changesSince({ round, delivery }, { branches, buses, ders }) {
  const live = new Set(buses.filter((bus) => bus.distance_pu !== null).map(({ bus }) => bus));
  const [then, hadPower] = [new Set(delivery?.branches?.rows), new Set(delivery?.buses)];
  const isSwitched = ({ row, closed, from_bus, to_bus }) =>
    closed
      ? !then.has(row) && live.has(from_bus) && (hadPower.has(from_bus) || hadPower.has(to_bus))
      : then.has(row);
  const hasBid = ({ updated_at }) => Date.parse(updated_at) > Date.parse(round?.called_at);
  return [
    ...(delivery?.branches ? branches.filter(isSwitched) : []).map(
      (branch) => `${switchName(branch)} is now ${branch.closed ? "closed" : "open"}.`,
    ),
    ...ders
      .filter(hasBid)
      .map(({ id, status }) => `${id} has ${status === "withdrawn" ? "withdrawn" : "bid"}.`),
  ];
}

export function changesNotice(api, clock, lines) {
  const build = () => {
    const place = el("div", {}, "Checking them against the feeder as it stands.");
    const window = new URLSearchParams({ start: clock.start, periods: clock.periods });
    api.get(`setpoints?${window}`).then(
      (inForce) => fill(place, inForceTable(clock, inForce)),
      (error) => fill(place, error.message),
    );
    return place;
  };
  const box = notice("warn", "Changed since this round", lines, "The next offer will have this.");
  box.append(disclosure("Show the setpoints in force until then", build));
  return box;
}

function inForceTable(clock, { ders, warnings }) {
  const names = ders.map(({ der, repaired }) => `${der}${repaired ? ", repaired" : ""} (MW)`);
  const row = (_, t) => [clock.label(t), ...ders.map(({ p_mw }) => number(p_mw[t], 3))];
  const rows = Array.from({ length: clock.periods }, row);
  const broken = warnings.map((warning) => el("p", {}, warning));
  return [broken, table("Setpoints in force", ["Period", ...names], rows)];
}
