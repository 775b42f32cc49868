"""The draft of a DSO's file."""

import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tieline.grid import Network, read_network
from tieline.grid.network.fitness import try_as_feeder
from tieline.grid.network.nodes import nodes_of
from tieline.grid.network.substations import filed_voltage_pu
from tieline.grid.readers.pandapower.profiles import FLAT
from tieline_cli.scaffold.files import filled, toml_text
from tieline_cli.scaffold.profiles import (
    FiledProfiles,
    class_entries,
    profile_keys,
    profiles_in,
)
from tieline_dso.model.nominal import nominal_flow


class FeederDraft(NamedTuple):
    """A network as it was given, and as a feeder without its plants and batteries."""

    given: Network
    bare: Network
    filed: FiledProfiles | None

    @classmethod
    def read(cls, file: Path) -> "FeederDraft":
        given = read_network(file)
        static, storage = given.static_generators, given.storage_units
        sized = np.array([plate.size_mw > 0 for plate in given.plates_of(static)], bool)
        bare = replace(
            given,
            static_generators=static.take(~sized),
            storage_units=storage.take(np.zeros(len(storage), bool)),
        )
        return cls(given, try_as_feeder(bare, file), profiles_in(file))

    @property
    def plants_mw(self) -> float:
        return sum(max(p.size_mw, 0) for p in self.given.plates_of(self.given.static_generators))

    @property
    def load_mva(self) -> float:
        return float(np.hypot(self.bare.buses.load_mw, self.bare.buses.load_mvar).sum())

    def tie(self) -> dict[str, float]:
        """The limits of the file's external grids, or else some that leave the feeder room."""
        given, buses = self.given, self.bare.buses
        size_mva = max(self.load_mva, self.plants_mw) or 1.0
        size_mva += sum(plate.size_mw for plate in given.plates_of(given.storage_units))
        size_mva += np.hypot(buses.shunt_mw, buses.shunt_mvar).sum()
        size_mva += np.abs(self.bare.branches.charging_pu).sum() * given.base_mva
        grids = given.generators.take(given.generators.row < given.external_grids)
        room = float(f"{2 * size_mva:.2g}")
        filed = {
            "import_mw": grids.p_max_mw.sum() if len(grids) else room,
            "export_mw": -grids.p_min_mw.sum() if len(grids) else room,
            "reactive_mvar": min(grids.q_max_mvar.sum(), -grids.q_min_mvar.sum()) or room,
        }
        return {key: float(mw) if 0 <= mw < room else room for key, mw in filed.items()}

    def draft(self, name: str, network: str, times: FiledProfiles | None) -> str:
        """`network` is its file's name, as TOML."""
        filed_profiles, buses = self.filed, self.bare.buses
        device_mw = float(f"{(self.load_mva or 1) / 4:.2g}")
        at = int(np.argmax(np.where(buses.is_reference, -np.inf, buses.load_mw)))
        sample = {"bus": self._bus_keys(at, ""), "device_mw": device_mw, "half_mw": device_mw / 2}
        text = filled(
            "dso",
            id=name,
            network=network,
            profile_keys=profile_keys(network, filed_profiles, times),
            voltage_pu=filed_voltage_pu(self.bare),
            low_pu=round(filed_voltage_pu(self.bare) - 0.03, 4),
            high_pu=round(filed_voltage_pu(self.bare) + 0.03, 4),
            profile=FLAT if filed_profiles else "load",
            shed_limit=0.0 if filed_profiles else 1.0,
            **self.tie(),
            **self._voltage_limits(),
        )
        if filed_profiles:
            text += class_entries(self.bare, filed_profiles)
        if filed_profiles or self.plants_mw:
            text += filled("plants", profile=FLAT if filed_profiles else "pv_a")
        else:
            text += filled("samples", **sample)
        text += filled("batteries") if len(self.given.storage_units) else ""
        return text + filled("others", profile=FLAT, **sample | {"bus": self._bus_keys(at, "# ")})

    def _bus_keys(self, at: int, comment: str) -> str:
        """The value of `bus`, and on an unbalanced feeder the keys that go with it."""
        number = self.bare.buses.number.item(at)
        lines = [toml_text(number) if isinstance(number, str) else str(number)]
        if self.bare.unbalanced:
            nodes = nodes_of(self.bare)
            lines.append(f"phases = {nodes.phases(at)}")
            lines.append(f'connection = "{"wye" if nodes.is_grounded[at] else "delta"}"')
        return f"\n{comment}".join(lines)

    def _voltage_limits(self) -> dict[str, object]:
        """The network's own, unless the sample day would break them."""
        flows = (nominal_flow(self.bare, filed_voltage_pu(self.bare), share) for share in (0, 1))
        solved = [flow for flow in flows if flow]
        buses = self.bare.buses.take(
            np.array([bus for flow in solved for bus in flow.bus], np.int64)
        )
        found = np.concatenate([[], *(flow.voltage_pu for flow in solved)])
        keeps_own = self.filed and not self.bare.unbalanced
        within = (buses.v_min_pu < found) & (found < buses.v_max_pu) | buses.is_reference
        voltages = np.r_[0.92, 1.08, found]
        return {
            "limits": "# " if keeps_own or within.all() else "",
            "v_min_pu": max(math.floor(100 * voltages.min() - 2 + 1e-9), 1) / 100,
            "v_max_pu": min(math.ceil(100 * voltages.max() + 2 - 1e-9), 200) / 100,
        }
