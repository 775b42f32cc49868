// The periods of a horizon, on the clock of its profiles whatever the reader's time zone.

import { count, number } from "./format.js";

const ZONE = /(Z|[+-]\d\d:\d\d)$/;

export class Clock {
  constructor({ start, periods, period_hours }) {
    const zone = start.match(ZONE)?.[0];
    Object.assign(this, { start, zone });
    this.title = zone ? `Time (UTC${zone.replace("Z", "")})` : "Time (hh:mm)";
    this.periods = periods;
    this.hours = period_hours;
    this.periodMs = Math.round(period_hours * 3600) * 1000;
    this.startMs = Date.parse(`${start.slice(0, 19)}Z`);
    this.manyDays = periods * period_hours > 24;
    /** The start of each period, and the end of the last. */
    this.edges = Array.from({ length: periods + 1 }, (_, t) =>
      new Date(this.startMs + t * this.periodMs).toISOString().slice(0, 19).replace("T", " "),
    );
  }

  /** A period, counted from 0, such as "13:00–14:00". */
  label(t) {
    const day = this.manyDays ? this.edges[t].slice(5, 11) : "";
    return `${day}${this.edges[t].slice(11, 16)}–${this.edges[t + 1].slice(11, 16)}`;
  }

  /** How many periods after the start a time is. Without two UTC offsets, by the clock. */
  position(time) {
    const elapsedMs =
      this.zone && ZONE.test(time)
        ? Date.parse(time) - Date.parse(this.start)
        : Date.parse(`${time.slice(0, 19)}Z`) - this.startMs;
    return elapsedMs / this.periodMs;
  }

  /** Whether any of the time from `start` to `end` lies in period `first` or up to `last`. */
  touches({ start, end }, first, last = first) {
    return this.position(start) < last + 1 && this.position(end) > first;
  }

  /** The start of a period, as the API takes it. */
  startOf(t) {
    return `${this.edges[t].replace(" ", "T")}${this.zone ?? ""}`;
  }

  /** Such as "Fri 3 April 2020, 01:00 to Sat 4 April, 01:00". */
  get window() {
    const date = (t, more) => {
      const style = { weekday: "short", day: "numeric", month: "long", timeZone: "UTC", ...more };
      const moment = new Date(this.startMs + t * this.periodMs);
      return moment.toLocaleDateString("en-GB", style).replace(",", "");
    };
    const [from, until] = [this.edges[0], this.edges.at(-1)].map((edge) => edge.slice(11, 16));
    const endsThatDay = date(0) === date(this.periods - 1e-3);
    const end = endsThatDay ? until.replace("00:00", "24:00") : `${date(this.periods)}, ${until}`;
    return `${date(0, { year: "numeric" })}, ${from} to ${end}`;
  }

  /** The start of a period, as a date and time field holds it. */
  fieldValue(t) {
    return this.edges[t].slice(0, 16).replace(" ", "T");
  }

  get span() {
    return `${count(this.periods, "period")} of ${number(60 * this.hours, 0)} min`;
  }
}
