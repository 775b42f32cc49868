"""What the next round starts from: the TSO's file, and the changes made at run time."""

import logging
from dataclasses import dataclass, replace

from pydantic import ValidationError

from tieline.client import DsoRegistration, Grid
from tieline.errors import InputError
from tieline.grid import TsoCase, validate_tso
from tieline.grid.config import DsoLink
from tieline.grid.profiles import Profiles
from tieline.protocol import Horizon
from tieline_service.forecasts import ForecastBook
from tieline_service.problems import describe, found, refusing_bad_input
from tieline_tso.settings import TsoSettings
from tieline_tso.store import TsoStore

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Member:
    """A DSO's tie, with its address and the token that goes to that address."""

    link: DsoLink
    token: str | None


class Inputs:
    def __init__(self, filed: TsoCase, settings: TsoSettings, store: TsoStore) -> None:
        self._filed, self._settings, self._store = filed, settings, store
        self.members = {link.id: self._configured(link) for link in filed.config.dso}
        self.forecasts = ForecastBook(
            store, filed.profiles, lambda profiles: validate_tso(self._case(profiles, self.members))
        )
        self._restore()

    def case(self) -> TsoCase:
        with self.forecasts.lock:
            return self._case(self.forecasts.profiles, self.members)

    def view(self) -> Grid:
        case = self.case()
        return Grid(
            id=case.config.id,
            horizon=Horizon.of(case.profiles),
            exchange_price=case.config.exchange_price,
            buses=len(case.network.buses),
            branches=len(case.network.branches),
            generators=len(case.network.generators),
            dsos=list(case.config.dso),
        )

    def put(self, dso: str, given: DsoRegistration) -> DsoLink:
        with self.forecasts.lock, refusing_bad_input():
            link = DsoLink.model_validate({"id": dso, **given.model_dump(exclude={"token"})})
            token = given.token
            stored = self._store.rows("SELECT link, token FROM dsos WHERE id = ?", dso)
            if not link.url and stored and stored[0][0]:
                url = DsoLink.model_validate_json(stored[0][0]).url
                link, token = link.model_copy(update={"url": url}), token or stored[0][1]
            members = self._with(link, token)
            if not (members[dso].link.url and members[dso].token):
                raise InputError("a new DSO needs its url and token")
            validate_tso(self._case(self.forecasts.profiles, members))
            self._store.write(
                "REPLACE INTO dsos VALUES (?, ?, ?)", dso, link.model_dump_json(), token
            )
            self.members = members
            return members[dso].link

    def remove(self, dso: str) -> None:
        with self.forecasts.lock:
            found(self.members.get(dso), "such DSO")
            self._store.write("REPLACE INTO dsos VALUES (?, NULL, NULL)", dso)
            self.members = {name: m for name, m in self.members.items() if name != dso}

    def _configured(self, link: DsoLink) -> Member:
        """A link with the address and token that the settings, or else the file, give it."""
        filed = next((own.url for own in self._filed.config.dso if own.id == link.id), None)
        url = self._settings.dso_urls.get(link.id, filed)
        try:
            link = DsoLink.model_validate(link.model_dump() | {"url": url})
        except ValidationError as error:
            raise InputError.at("TIELINE_DSO_URLS", link.id, describe(error.errors())) from None
        return Member(link, self._settings.dso_tokens.get(link.id))

    def _with(self, link: DsoLink, token: str | None) -> dict[str, Member]:
        """In the file's order and then by id, so that no result depends on who joined first."""
        member = Member(link, token) if link.url else self._configured(link)
        members = self.members | {link.id: Member(member.link, token or member.token)}
        filed = [own.id for own in self._filed.config.dso if own.id in members]
        return {dso: members[dso] for dso in (*filed, *sorted(members.keys() - filed))}

    def _case(self, profiles: Profiles, members: dict[str, Member]) -> TsoCase:
        links = tuple(member.link for member in members.values())
        config = self._filed.config.model_copy(update={"dso": links})
        return replace(self._filed, config=config, profiles=profiles)

    def _restore(self) -> None:
        """The forecasts go first and with no DSOs, since a fallback must fit their horizon."""
        filed, self.members = self.members, {}
        self.forecasts.restore()
        self.members = filed
        for dso, link, token in self._store.rows("SELECT id, link, token FROM dsos ORDER BY id"):
            log.warning("a stored change replaces the file's entry for a DSO", extra={"dso": dso})
            if link is None:
                self.members.pop(dso, None)
            else:
                self.members = self._with(DsoLink.model_validate_json(link), token)
        for dso, member in list(self.members.items()):
            try:
                validate_tso(self._case(self.forecasts.profiles, {dso: member}))
            except InputError as error:
                log.error("a DSO no longer fits the file", extra={"dso": dso, "cause": error})
                del self.members[dso]
