"""What a round starts from: the TSO's file, the changes made at run time, and earlier rounds."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from tieline.client import Grid, Reading, Round, RoundRequest, UnitMeasurement
from tieline.errors import InputError
from tieline.grid import TsoCase, validate_tso
from tieline.grid.case.outages import unknown_generator
from tieline.grid.case.validation import outside_range
from tieline.protocol import Horizon
from tieline_service.forecasts import ForecastBook
from tieline_service.measurements import Measurements, is_near
from tieline_service.problems import refusing_bad_input
from tieline_service.starting import STARTING
from tieline_tso.inputs.equipment import Outages, UnitCosts
from tieline_tso.inputs.fallbacks import Fallbacks
from tieline_tso.inputs.members import Members
from tieline_tso.inputs.starting import starting_values
from tieline_tso.rounds.setting import Setting
from tieline_tso.settings import TsoSettings
from tieline_tso.store import TsoStore


class TsoInputs:
    def __init__(self, filed: TsoCase, settings: TsoSettings, store: TsoStore) -> None:
        self._filed, self._store = filed, store
        alone = replace(filed, config=filed.config.model_copy(update={"dso": ()}))
        self.forecasts = ForecastBook(store, lambda: alone, validate_tso)
        self.members = Members(filed, settings, store, self.forecasts.calendar)
        self.outages, self.costs = Outages(filed, store), UnitCosts(filed, store)
        self.measurements = Measurements(store)

    @contextmanager
    def changing(self) -> Iterator[None]:
        """No round takes its inputs during the block, and a fault in it is the caller's."""
        with self.forecasts.lock, refusing_bad_input():
            yield

    def view(self) -> Grid:
        config, network = self._filed.config, self._filed.network
        return Grid(
            id=config.id,
            horizon=Horizon(**self.forecasts.calendar.window()._asdict()),
            exchange_price=config.exchange_price,
            buses=len(network.buses),
            branches=len(network.branches),
            generators=len(network.generators),
            dsos=[member.link for member in self.members.all.values()],
            n_minus_1=config.security.n_minus_1,
            losses=config.model.losses,
            settlement=config.settlement,
            data_end=self.forecasts.calendar.end,
        )

    def measure(self, given: UnitMeasurement) -> Reading:
        network = self._filed.network
        if cause := unknown_generator(network, given.generator):
            raise InputError.at(None, "generator", cause)
        units, k = network.generators, network.generator_index(given.generator)
        least_mw, most_mw = float(units.p_min_mw[k]), float(units.p_max_mw[k])
        within = min(least_mw, 0.0), max(most_mw, 0.0)  # It may be stopped, or starting.
        if not is_near(given.p_mw, *within):
            raise InputError.at(None, "p_mw", str(outside_range(given.p_mw, least_mw, most_mw)))
        time = given.time and self.forecasts.calendar.local(given.time, "time")
        return self.measurements.post(str(given.generator), given.p_mw, time, within)

    def window(self, request: RoundRequest) -> TsoCase:
        """The grid in a round's periods. Raises `HorizonError` if the data lack one."""
        return self.forecasts.case(self.forecasts.calendar.window(request.start, request.periods))

    def setting(self, now: Round) -> Setting:
        """A round that has started keeps its periods and its starting values."""
        with self.forecasts.lock:
            case = (
                self.forecasts.case(now.horizon.span) if now.horizon else self.window(now.request)
            )
            if stored := self._store.record(now.id, "starting"):
                starting = STARTING.validate_json(stored)
            else:
                starting = starting_values(case, now.request.after, self._store, self.measurements)
            fallbacks = Fallbacks(self._store, case.profiles.horizon, self.members.all)
            by_row = {int(row): began.value for row, began in starting.items()}
            initial_mw = tuple(map(by_row.get, range(1, max(by_row, default=0) + 1)))
            thermal = case.config.thermal.model_copy(update={"initial_mw": initial_mw})
            outages = tuple(self.outages.standing.values())
            keys = {"thermal": thermal, "dso": fallbacks.links(), "outage": outages}
            case = replace(
                case, config=case.config.model_copy(update=keys), network=self.costs.network()
            )
            return Setting(case, starting, fallbacks.of, fallbacks.last_prices())
