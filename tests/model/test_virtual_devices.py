"""Any schedule of the virtual devices must keep every real device within its own limits."""

import numpy as np
import pytest

from tests.model.federations import call_for, changed, federation_of, feeder, network, turbine
from tests.model.surprises import seeded_feeder
from tieline.lp import Program
from tieline.protocol import MAX_COORDINATES
from tieline_dso.model import FeederProgram, TieLimits, make_offer
from tieline_dso.model.adjustments import Adjustments
from tieline_dso.model.devices.coupling import by_kind
from tieline_dso.model.offers.aggregate.virtual import virtual_fleet
from tieline_tso.model import check_offer


def fleet_of(seed, coupled):
    case, rng = seeded_feeder(seed, coupled).with_physics("linear"), np.random.default_rng(seed)
    started = [
        unit.model_dump() | {"initial_mw": rng.choice([None, rng.uniform(0, unit.p_max_mw)])}
        for unit in case.config.generator
    ]
    expected = Adjustments(charging=rng.choice([0, 0.5, 1], (24, coupled)))
    case = changed(case, generator=started)
    own = FeederProgram(case, TieLimits(-10, 10), groups=1, adjustments=expected)
    schedules = [own.best_at(prices)[own.coupled_mw] for prices in rng.uniform(0, 60, (6, 24))]
    return own, virtual_fleet(own, np.array(schedules), 8)


def extreme(coupling, direction, held_mw=None):
    program = Program(24)
    bounds = coupling.bounds_mw if held_mw is None else (held_mw - 1e-7, held_mw + 1e-7)
    power_mw = program.variables(coupling.devices, *bounds)
    coupling.add(program, power_mw)
    program.minimise(power_mw * direction)
    solution = program.solve()
    return solution and solution[power_mw]


@pytest.mark.parametrize(("seed", "coupled"), [(0, 9), (1, 20), (2, 20), (3, 40)])
def test_the_vertices_of_the_virtual_devices_are_schedules_of_the_real_ones(seed, coupled):
    (own, fleet), rng = fleet_of(seed, coupled), np.random.default_rng(seed)
    moved_mw = 0.0
    for _ in range(6):
        parts = [extreme(c, rng.normal(size=(24, c.devices))) for c in fleet.couplings]
        real_mw = np.hstack(parts) @ fleet.participation + fleet.offset_mw
        moved_mw += np.abs(real_mw - fleet.offset_mw).max(axis=0)
        for coupling, devices in by_kind(own.couplings):
            (least, most), mw = coupling.bounds_mw, real_mw[:, devices]
            assert np.all((mw >= least - 1e-7) & (mw <= most + 1e-7))
            assert extreme(coupling, 0.0, held_mw=mw) is not None
            assert coupling.missed_mwh(mw).max(initial=0) < 1e-6 and not coupling.overfills(mw)
    assert np.mean(moved_mw > 1e-3) > 0.7


@pytest.mark.parametrize("seed", range(4))
def test_no_virtual_device_is_a_single_one_of_several_of_its_kind(seed):
    own, fleet = fleet_of(seed, 20)
    assert 4 < len(fleet.participation) <= 8
    for (real, _), (_, virtual) in zip(
        by_kind(own.couplings), by_kind(fleet.couplings), strict=True
    ):
        members = np.count_nonzero(fleet.participation[virtual], axis=1)
        assert members.min() >= min(real.devices, 2)


@pytest.mark.parametrize("kind", ["exact", "interface"])
@pytest.mark.sweep
def test_the_longest_horizon_fits_a_message_under_ac(kind):
    load = 0.7 + 0.3 * np.sin(np.arange(672) / 15)
    units = [turbine(f"gt-{k}", ramp_mw_per_hour=1.0 + k) for k in range(2)]
    case = feeder(network([0, 3], [(0, 1)]), {"load": load}, 0.25, generator=units)
    call = call_for(federation_of(case), offer=kind)
    offer = make_offer(case.with_physics("ac"), call, offer_id="offer").offer
    check_offer(offer, call)
    assert len(offer.blocks) == 672 and len(offer.coordinates) <= MAX_COORDINATES
