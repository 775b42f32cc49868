"""The DSOs that a round calls: those of the TSO's file, and the changes made at run time."""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace

import httpx
from pydantic import ValidationError

from tieline.client import DsoRegistration
from tieline.client.http import connection
from tieline.errors import InputError
from tieline.grid import Span, TsoCase, validate_tso
from tieline.grid.case.config import DsoLink
from tieline.grid.time.windows import Calendar
from tieline_service.forecasts import SPAN
from tieline_service.keys import REGISTER
from tieline_service.problems import describe, found
from tieline_tso.settings import TsoSettings
from tieline_tso.store import TsoStore

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Member:
    """A DSO's tie, the token that goes to its address, and the periods of a list of fallbacks."""

    link: DsoLink
    token: str | None
    fallback_span: Span


class Members:
    """`all` is replaced whole at each change, so a round may keep it."""

    def __init__(
        self, filed: TsoCase, settings: TsoSettings, store: TsoStore, calendar: Calendar
    ) -> None:
        self._filed, self._settings, self._store = filed, settings, store
        horizon = filed.profiles.horizon
        self.all = {link.id: self._configured(link, horizon) for link in filed.config.dso}
        self._restore(calendar)
        for member in self.all.values():
            self._check_environment(member)

    def put(self, dso: str, given: DsoRegistration, calendar: Calendar) -> DsoLink:
        keys = given.model_dump(
            exclude={"token", "fallback_start", "public_key"}, exclude_unset=True
        )
        link, token = DsoLink.model_validate({"id": dso, **keys}), given.token
        stored = self._store.rows("SELECT link, token FROM dsos WHERE id = ?", dso)
        if not link.url and stored and stored[0][0]:
            url = DsoLink.model_validate_json(stored[0][0]).url
            link, token = link.model_copy(update={"url": url}), token or stored[0][1]
        span = calendar.present
        if isinstance(given.fallback_mw, list):
            span = calendar.of_series(len(given.fallback_mw), given.fallback_start, "fallback_mw")
        members = self._with(link, token, span)
        if not (members[dso].link.url and members[dso].token):
            raise InputError("a new DSO needs its url and token")
        self._check(members)
        self._check_environment(members[dso])
        texts = link.model_dump_json(exclude_unset=True), token, SPAN.dump_json(span).decode()
        with self._store.transaction() as db:
            db.execute("REPLACE INTO dsos VALUES (?, ?, ?, ?)", (dso, *texts))
            if given.public_key:
                db.execute(REGISTER, (dso, given.public_key))
        self.all = members
        return members[dso].link

    def remove(self, dso: str) -> None:
        found(self.all.get(dso), "such DSO")
        self._store.write("REPLACE INTO dsos VALUES (?, NULL, NULL, NULL)", dso)
        self.all = {name: member for name, member in self.all.items() if name != dso}

    def _configured(self, link: DsoLink, span: Span) -> Member:
        """A link with the address and token that the settings, or else the file, give it."""
        filed = next(
            (filed_link.url for filed_link in self._filed.config.dso if filed_link.id == link.id),
            None,
        )
        url = self._settings.dso_urls.get(link.id, filed)
        try:
            link = DsoLink.model_validate(link.model_dump(exclude_unset=True) | {"url": url})
        except ValidationError as error:
            raise InputError.at("TIELINE_DSO_URLS", link.id, describe(error.errors())) from None
        return Member(link, self._settings.dso_tokens.get(link.id), span)

    def _with(self, link: DsoLink, token: str | None, span: Span) -> dict[str, Member]:
        """In the file's order and then by id, so that no result depends on who joined first."""
        member = Member(link, token, span) if link.url else self._configured(link, span)
        members = self.all | {link.id: replace(member, token=token or member.token)}
        filed = [link.id for link in self._filed.config.dso if link.id in members]
        return {dso: members[dso] for dso in (*filed, *sorted(members.keys() - filed))}

    def _check(self, members: dict[str, Member]) -> None:
        """A list of fallbacks has its own periods here, so its length is not held against it."""
        links = tuple(m.link.model_copy(update={"fallback_mw": 0.0}) for m in members.values())
        config = self._filed.config.model_copy(update={"dso": links})
        validate_tso(replace(self._filed, config=config))

    def _check_environment(self, member: Member) -> None:
        """Name a proxy or a file of certificates that this DSO needs and that cannot be used."""
        with suppress(httpx.InvalidURL, UnicodeError):  # A round reports that as the DSO's fault.
            connection(member.link.url or "", None, self._settings.ca_file)

    def _restore(self, calendar: Calendar) -> None:
        # Before version 3, a list of fallbacks was for whatever horizon was present.
        undated = "UPDATE dsos SET fallback_span = ? WHERE fallback_span IS NULL"
        self._store.write(undated, SPAN.dump_json(calendar.present).decode())
        for dso, text, token, span in self._store.rows("SELECT * FROM dsos ORDER BY id"):
            log.warning("a stored change replaces the file's entry for a DSO", extra={"dso": dso})
            if text is None:
                self.all.pop(dso, None)
                continue
            link = DsoLink.model_validate_json(text)
            span = SPAN.validate_json(span)._replace(periods=len(link.fallback_schedule_mw(1)))
            self.all = self._with(link, token, span)
            try:
                self._check({dso: self.all[dso]})
            except InputError as error:
                log.error("a DSO no longer fits the file", extra={"dso": dso, "cause": error})
                del self.all[dso]
