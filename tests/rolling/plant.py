"""A feeder that follows only what its DSO's API tells it, and keeps its own true state.

It shares no code with Tieline: the case is written here as text, the API is called with httpx, and
PYPOWER solves the flows. `ControlRoom` runs it in closed loop through a seeded run of troubles.
"""

from collections import Counter, defaultdict
from datetime import datetime, timedelta

import numpy as np
import tomli_w
from pypower.makeYbus import makeYbus
from pypower.newtonpf import newtonpf
from pypower.ppoption import ppoption

PROMISES = (
    "a device was told what it cannot do",
    "a limit was broken and nobody said so",
    "a limit was broken that the devices could have kept",
    "firm load was shed while a target could give way",
    "a round failed",
)
START, PERIODS = datetime(2020, 4, 3), 4
BASE_MVA, V_MIN, V_MAX, SHED_LIMIT = 10.0, 0.95, 1.04, 0.3
NOISE = 0.004  # of a meter, as a share of its device's range
KEPT_PU = 1e-4
LOAD_MW = np.array([0, 0.3, 0.3, 0.25, 0.25, 0.3, 0.25, 0.2, 0.2])  # at buses 1 to 9
# Two laterals, 2 to 5 and 6 to 9. The last branch joins their ends. It is weak, and normally open.
ENDS = [(1, 2), (2, 3), (3, 4), (4, 5), (1, 6), (6, 7), (7, 8), (8, 9), (5, 9)]
R_PU = [0.15] * 8 + [1.0]  # and as much reactance
# The rows that are open: as usual, with 7 to 9 fed the long way round, with 8 and 9 dead, and none.
SWITCHINGS = ({9}, {6}, {7, 9}, set())
GRID = """function mpc = grid
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 110 1 1.1 0.9;
2 1 40 0 0 0 1 1 0 110 1 1.1 0.9;
3 1 0 0 0 0 1 1 0 110 1 1.1 0.9;
];
mpc.gen = [
1 0 0 0 0 1 100 1 25 0;
2 0 0 0 0 1 100 1 60 0;
];
mpc.branch = [
1 2 0 0.1 0 100 0 0 0 0 1 -360 360;
2 3 0 0.1 0 100 0 0 0 0 1 -360 360;
];
mpc.gencost = [
2 0 0 2 20 0;
2 0 0 2 55 0;
];
"""
LINK = {"bus": 3, "import_mw": 8.0, "export_mw": 8.0}


def at(hour):
    return START + timedelta(hours=float(hour))


def write_case(folder, hours, rng):
    """Returns the DERs by id, each with its kind, and the true profiles."""
    clock = np.arange(hours) % 24
    profiles = {
        "load": 0.75 + 0.2 * np.sin((clock - 12) * np.pi / 12) + rng.uniform(-0.05, 0.05, hours),
        "sun": np.sin((clock - 6) * np.pi / 12).clip(0) * rng.uniform(0.3, 1, hours),
        "wind": rng.uniform(0, 0.9, hours // 3 + 1).repeat(3)[:hours],
    }
    profiles = {name: values.round(4) for name, values in profiles.items()}
    nights = [
        {"start": at(day + 18), "end": at(day + 30), "energy_mwh": round(rng.uniform(2, 7), 2)}
        for day in range(-24, hours, 24)
    ]

    def unit(bus, price):
        ramp = round(rng.uniform(0.1, 0.4), 2)
        return {"bus": bus, "p_max_mw": 3.0, "ramp_mw_per_hour": ramp, "cost": [[3.0, price]]}

    battery = {"bus": int(rng.choice([3, 8])), "power_mw": 0.5, "energy_mwh": 1.6}
    heat = {"bus": 9, "p_max_mw": 0.4, "cop": 3.0, "demand_mw": 0.6, "profile": "load"}
    tables = {
        "generator": {
            "chp": unit(7, float(rng.choice([5, -50]))) | {"initial_mw": 1.8},
            "gt": unit(5, 35.0) | {"initial_mw": 0.0, "q_max_mvar": 0.1},
        },
        "renewable": {"pv": {"bus": 4, "capacity_mw": 2.5, "profile": "sun", "curtail_cost": 60.0}},
        "storage": {"bat": battery | {"initial_mwh": 0.8, "efficiency": 0.9, "cycle_cost": 1.0}},
        "flexible_load": {"depot": {"bus": 5, "p_max_mw": 0.7, "windows": nights}},
        "thermal_buffer": {
            "heat": heat | {"energy_mwh": 2.0, "initial_mwh": 1.0, "loss_share_per_hour": 0.01}
        },
    }
    tie = {"import_mw": 8.0, "export_mw": 8.0, "reactive_mvar": 8.0}
    tie |= {"voltage_range_pu": [0.99, 1.01]} if rng.random() < 0.5 else {}
    feeder = {"id": "dso", "network": "feeder.m", "profiles": "profiles.csv", "tie": tie}
    feeder |= {"model": {"physics": "ac"}, "load": {"shed_limit": SHED_LIMIT}}
    feeder |= {kind: [{"id": der} | own for der, own in of.items()] for kind, of in tables.items()}
    wind = {"id": "w", "bus": 2, "capacity_mw": 55.0, "profile": "wind", "curtail_cost": 40.0}
    grid = {"id": "tso", "network": "grid.m", "profiles": "profiles.csv", "exchange_price": 30.0}
    grid |= {"load": {"shed_limit": 1.0}, "renewable": [wind], "dso": [{"id": "dso"} | LINK]}

    buses = "".join(
        f"{k} {3 if k == 1 else 1} {mw} {0.3 * mw} 0 0 1 1 0 12.66 1 {V_MAX} {V_MIN};\n"
        for k, mw in enumerate(LOAD_MW, 1)
    )
    branches = "".join(
        f"{a} {b} {R_PU[row - 1]} {R_PU[row - 1]} 0 0 0 0 0 0 {int(row < len(ENDS))} -360 360;\n"
        for row, (a, b) in enumerate(ENDS, 1)
    )
    rows = (
        ",".join([at(k).isoformat(), *(str(p[k]) for p in profiles.values())]) for k in range(hours)
    )
    folder.mkdir(parents=True)
    for name, text in {
        "grid.m": GRID,
        "feeder.m": f"function mpc = feeder\nmpc.version = '2';\nmpc.baseMVA = {BASE_MVA};\n"
        f"mpc.bus = [\n{buses}];\nmpc.gen = [\n1 0 0 9 -9 1 10 1 9 0;\n];\n"
        f"mpc.branch = [\n{branches}];\n",
        "profiles.csv": "\n".join([",".join(["time", *profiles]), *rows]),
        "tso.toml": tomli_w.dumps(grid),
        "dso.toml": tomli_w.dumps(feeder),
    }.items():
        (folder / name).write_text(text)
    ders = {der: own | {"kind": kind} for kind, of in tables.items() for der, own in of.items()}
    return ders, profiles, tie.get("voltage_range_pu")


class Plant:
    """`state` has each generator's output, each store's energy and what the depot has drawn."""

    def __init__(self, ders, profiles, tap_range_pu):
        self.ders, self.profiles, self.tap_range_pu = ders, profiles, tap_range_pu
        self.state = {
            der: own.get("initial_mw", own.get("initial_mwh", 0.0))
            for der, own in ders.items()
            if own["kind"] != "renewable"
        }
        self.open_rows, self.withdrawn, self.derated_mw = SWITCHINGS[0], set(), {}

    def live_buses(self):
        live = {1}
        for _ in ENDS:
            for row, ends in enumerate(ENDS, 1):
                live |= set(ends) if row not in self.open_rows and live & set(ends) else set()
        return live

    def window(self, hour):
        (depot,) = (own for own in self.ders.values() if own["kind"] == "flexible_load")
        return next((w for w in depot["windows"] if w["start"] <= at(hour) < w["end"]), None)

    def size(self, der):
        """The range of its meter."""
        own = self.ders[der]
        return 7.0 if "windows" in own else own.get("energy_mwh", own.get("p_max_mw", 0.0))

    def is_off(self, der):
        return der in self.withdrawn or self.ders[der]["bus"] not in self.live_buses()

    def can_give_mw(self, der, hour):
        """The least and the most that it can put into the feeder in this hour."""
        own, state = self.ders[der], self.state.get(der)
        if self.is_off(der):
            return 0.0, 0.0
        if own["kind"] == "generator":
            most_mw, ramp_mw = self.derated_mw.get(der, own["p_max_mw"]), own["ramp_mw_per_hour"]
            state = min(state, most_mw)
            return max(state - ramp_mw, 0), min(state + ramp_mw, most_mw)
        if own["kind"] == "renewable":
            return 0.0, own["capacity_mw"] * self.profiles["sun"][hour]
        if own["kind"] == "storage":
            room_mw = (own["energy_mwh"] - state) / own["efficiency"]
            return -min(own["power_mw"], room_mw), min(own["power_mw"], state * own["efficiency"])
        if own["kind"] == "flexible_load":
            left_mwh = (window := self.window(hour)) and window["energy_mwh"] - state
            return -min(own["p_max_mw"], left_mwh or 0.0), 0.0
        room_mwh = own["energy_mwh"] - self._heat_left(own, state, hour)
        return -min(own["p_max_mw"], room_mwh / own["cop"]), 0.0

    def _heat_left(self, own, held_mwh, hour):
        demand_mwh = own["demand_mw"] * self.profiles["load"][hour]
        return (1 - own["loss_share_per_hour"]) * held_mwh - demand_mwh

    def follow(self, der, p_mw, hour):
        """Run for an hour, as near to a setpoint as the device can. Returns how far off that is."""
        own, true_mw = self.ders[der], float(np.clip(p_mw, *self.can_give_mw(der, hour)))
        if own["kind"] == "generator":
            self.state[der] = true_mw
        elif own["kind"] == "storage":
            self.state[der] -= max(true_mw / own["efficiency"], true_mw * own["efficiency"])
        elif own["kind"] == "flexible_load":
            goes_on = self.window(hour) and self.window(hour) is self.window(hour + 1)
            self.state[der] = self.state[der] - true_mw if goes_on else 0.0
        elif own["kind"] == "thermal_buffer":
            left_mwh = self._heat_left(own, self.state[der], hour)
            self.state[der] = max(left_mwh - own["cop"] * true_mw, 0.0)
        return abs(true_mw - p_mw)

    def voltages_pu(self, hour, mva, shed_mw, tap_pu):
        """At the live buses but the substation's, with this power from each DER."""
        live = sorted(self.live_buses())
        power = (shed_mw - LOAD_MW * self.profiles["load"][hour]) * (1 + 0.3j)
        for der, own in mva.items():
            power[self.ders[der]["bus"] - 1] += own
        closed = [
            [*(live.index(bus) for bus in ends), R_PU[row - 1], R_PU[row - 1]]
            for row, ends in enumerate(ENDS, 1)
            if row not in self.open_rows and set(ends) <= set(live)
        ]
        bus, branch = np.zeros((len(live), 13)), np.zeros((len(closed), 13))
        bus[:, 0], branch[:, :4], branch[:, 10] = range(len(live)), closed, 1
        slack, others = np.arange(1), np.arange(1, len(live))
        solved, converged, _ = newtonpf(
            makeYbus(BASE_MVA, bus, branch)[0],
            power[np.subtract(live, 1)] / BASE_MVA,
            np.full(len(live), tap_pu, complex),
            slack,
            slack[:0],
            others,
            ppoption(VERBOSE=0, PF_MAX_IT=30),
        )
        return np.abs(solved[1:]) if converged else np.zeros(1)


def beyond_pu(voltages_pu):
    return max(V_MIN - voltages_pu.min(), voltages_pu.max() - V_MAX)


class ControlRoom:
    """`tso` and `dso` are httpx clients, and `peer` has the url and token of the DSO."""

    def __init__(self, plant, tso, dso, peer, rng):
        self.plant, self.tso, self.dso, self.peer, self.rng = plant, tso, dso, peer, rng
        self.seen, self.broken, self.log = Counter(), Counter(), []
        self._after, self._held_for, self._mail = None, 0, defaultdict(list)

    def play(self, hour):
        """Meet some troubles, clear the next hours, and run the plant through the first."""
        self._trouble(hour)
        self._forecast(hour)
        self._post_readings(hour)
        request = {"start": at(hour).isoformat(), "periods": PERIODS, "after": self._after}
        request["offer"] = str(self.rng.choice(["auto", "exact"]))
        started = self._send(self.tso, "POST", "/v1/rounds", request)
        done = self.tso.get(f"/v1/rounds/{started['id']}", params={"wait_s": 60}).json()
        self.seen[done["status"]] += 1
        if done["status"] == "failed":
            self._break(PROMISES[4], hour, done["error"])
        else:
            self._after = done["id"]
        self._run(hour, done["dsos"].get("dso", {}))

    def _trouble(self, hour):
        plant, rng, dso = self.plant, self.rng, self.dso
        if self._happens("switchings", 0.25):
            plant.open_rows = SWITCHINGS[rng.integers(len(SWITCHINGS))]
            for row in (6, 7, 9):
                closed = row not in plant.open_rows
                self._send(dso, "PUT", f"/v1/branches/{row}", {"closed": closed})
        if self._happens("bids", 0.2):
            away = [*plant.withdrawn, *plant.derated_mw]
            der = str(rng.choice(sorted(away) if away and rng.random() < 0.6 else [*plant.ders]))
            plant.withdrawn.discard(der)
            plant.derated_mw.pop(der, None)
            if der in away:
                self._send(dso, "PUT", f"/v1/ders/{der}/bid", {})
            elif plant.ders[der]["kind"] == "generator" and rng.random() < 0.6:
                plant.derated_mw[der] = mw = round(rng.uniform(0.2, 1), 2)
                self._send(dso, "PUT", f"/v1/ders/{der}/bid", {"p_max_mw": mw})
            else:
                plant.withdrawn.add(der)
                self._send(dso, "DELETE", f"/v1/ders/{der}/bid")
        if self._happens("outages", 0.08):
            outage = {"start": at(hour).isoformat(), "end": at(hour + 3).isoformat()}
            outage |= {"generator": 1} if rng.random() < 0.3 else {"branch": 2, "limit_mw": 1.0}
            self._send(self.tso, "POST", "/v1/outages", outage)
        if hour and self._happens("trips", 0.08):
            der = str(rng.choice(["chp", "gt"]))
            plant.state[der] = 0.0
            self._mail[hour].append((der, {"p_mw": -0.001, "time": at(hour - 0.01).isoformat()}))
        if hour and not self._held_for and self._happens("holds", 0.08):
            self._held_for = 1 + int(rng.integers(6))
        token = "wrong" * 4 if self._held_for else self.peer["token"]
        self._send(self.tso, "PUT", "/v1/dsos/dso", LINK | self.peer | {"token": token})
        self._held_for = max(self._held_for - 1, 0)

    def _forecast(self, hour):
        """It is right for the first hour, and up to 15% wrong after that."""
        error = np.append(0, self.rng.uniform(-0.15, 0.15, PERIODS - 1))
        profiles = {
            name: (values[hour : hour + PERIODS] * (1 + error)).clip(0, 1.2).tolist()
            for name, values in self.plant.profiles.items()
        }
        for http in (self.tso, self.dso):
            body = {"start": at(hour).isoformat(), "profiles": profiles}
            self._send(http, "PATCH", "/v1/forecasts", body)

    def _post_readings(self, hour):
        """Of each device: on time, with or without its time, an hour or two late, or never."""
        for der, true in self.plant.state.items():
            key = "p_mw" if self.plant.ders[der]["kind"] == "generator" else "energy_mwh"
            value = true + NOISE * self.plant.size(der) * self.rng.uniform(-1, 1)
            fate = str(self.rng.choice(["timed", "untimed", "late", "missing"]))
            self.seen[f"{fate} readings"] += 1
            reading = {key: value} | ({} if fate == "untimed" else {"time": at(hour).isoformat()})
            if fate != "missing":
                delay = int(self.rng.integers(1, 3)) if fate == "late" else 0
                self._mail[hour + delay].append((der, reading))
        for der, reading in self._mail.pop(hour, ()):
            self._send(self.dso, "POST", f"/v1/ders/{der}/measurements", reading)

    def _run(self, hour, progress):
        plant, period = self.plant, {"start": at(hour).isoformat(), "periods": 1}

        def told(der):
            return (
                self.dso.get(f"/v1/ders/{der}/setpoints", params=period).raise_for_status().json()
            )

        setpoints = {der: told(der) for der in plant.ders}
        mva = {der: complex(s["p_mw"][0], (s["q_mvar"] or [0])[0]) for der, s in setpoints.items()}
        tap_pu = told("tap-changer")["voltage_pu"][0] if plant.tap_range_pu else 1.0
        in_force, shed_mw = self.dso.get("/v1/setpoints", params=period).json(), 0 * LOAD_MW
        for bus, mw in in_force["shed_mw"].items():
            shed_mw[int(bus) - 1] = mw[0]
        is_held = progress.get("state") not in ("confirmed", "short")
        self.seen["held"] += is_held
        self.seen["repaired"] += any(own["repaired"] for own in setpoints.values())
        self.seen["missed targets"] += any(own["unmet_mwh"] for own in setpoints.values())

        until = (in_force if is_held else progress)["limit_broken_until"]
        self._check_limits(hour, mva, shed_mw, tap_pu, until)
        self._check_shedding(hour, mva, shed_mw, tap_pu)
        for der, own in mva.items():
            # The DSO knows a state only to the error of its last reading.
            allowed_mw = 2 * NOISE * plant.size(der) * (not plant.is_off(der)) + 1e-6
            q_max_mvar = plant.ders[der].get("q_max_mvar", 0) * (not plant.is_off(der))
            able = plant.can_give_mw(der, hour)
            if plant.follow(der, own.real, hour) > allowed_mw or abs(own.imag) > q_max_mvar + 1e-6:
                self._break(PROMISES[0], hour, (der, own, able))

    def _check_limits(self, hour, mva, shed_mw, tap_pu, until):
        plant = self.plant
        voltages_pu = plant.voltages_pu(hour, mva, shed_mw, tap_pu)
        if (beyond := beyond_pu(voltages_pu)) <= KEPT_PU:
            return
        self.seen["broken limits"] += 1
        if not (until and datetime.fromisoformat(until) > at(hour)):
            self._break(PROMISES[1], hour, beyond)
        # Every device goes as far against it as it surely can.
        is_low = V_MIN - voltages_pu.min() == beyond
        sign, utmost = 1 if is_low else -1, {}
        for der, own in plant.ders.items():
            least_mw, most_mw = plant.can_give_mw(der, hour)
            spare_mw = min(2 * NOISE * plant.size(der), most_mw - least_mw)
            mvar = sign * own.get("q_max_mvar", 0) * (not plant.is_off(der))
            utmost[der] = complex(most_mw - spare_mw if is_low else least_mw + spare_mw, mvar)
        shed_mw = is_low * SHED_LIMIT * LOAD_MW * plant.profiles["load"][hour]
        tap_pu = (plant.tap_range_pu or [1.0, 1.0])[int(is_low)]
        if beyond_pu(plant.voltages_pu(hour, utmost, shed_mw, tap_pu)) < -KEPT_PU:
            self._break(PROMISES[2], hour, beyond)

    def _check_shedding(self, hour, mva, shed_mw, tap_pu):
        """Could some of it be served if the depot and the heat pump drew nothing?"""
        self.seen["shedding"] += shed_mw.sum() > 1e-3
        drawn_mw = -(mva["depot"] + mva["heat"]).real
        if (served_mw := min(shed_mw.sum(), 0.05 * drawn_mw)) > 1e-4:
            less_mw, stopped = shed_mw * (1 - served_mw / shed_mw.sum()), {"depot": 0, "heat": 0}
            if beyond_pu(self.plant.voltages_pu(hour, mva | stopped, less_mw, tap_pu)) <= 0:
                self._break(PROMISES[3], hour, (shed_mw.sum(), drawn_mw))

    def _happens(self, trouble, chance):
        happens = bool(self.rng.random() < chance)
        self.seen[trouble] += happens
        return happens

    def _break(self, promise, hour, detail):
        self.broken[promise] += 1
        self.log.append(f"hour {hour}: {promise}: {detail}")

    def _send(self, http, method, path, body=None):
        reply = http.request(method, path, json=body)
        assert reply.is_success, reply.text
        return reply.json() if reply.content else None
