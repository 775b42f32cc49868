"""Splits a RAW file into its sections and records."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from tieline.errors import InputError
from tieline.grid.readers.psse.layouts import labelled, line_layouts, section_order
from tieline.grid.readers.psse.records import TITLES, VERSIONS, Record, Records

# A field and the comma after it. Only a quote that ends a field closes it: 'O'NEIL' is one name.
_FIELD = re.compile(
    r"""\s*+(?:'(.{0,200}?)'(?=[\s,/]|$)|"(.{0,200}?)"(?=[\s,/]|$)|([^\s,/]++)|(?=,))\s*+,?"""
)
_VERSION_IN_COMMENT = re.compile(r"PSS.{0,5}?E[- ]?(\d\d)\b", re.IGNORECASE)
_TERMINAL_FIELDS = {"B": "jbus eqid", "2": "jbus eqid", "3": "jbus kbus eqid"}
_BUS_FIELDS_OF_30 = 11


class _Line(NamedTuple):
    place: str
    fields: list[str]
    comment: str

    @classmethod
    def of(cls, number: int, text: str) -> "_Line":
        """Fields are separated by a comma or by blanks, and a slash starts a comment."""
        fields, at = [], 0
        while found := _FIELD.match(text, at):
            fields.append((found[1] or found[2] or found[3] or "").strip())
            at = found.end()
        return cls(f"line {number}", fields, text[at:])

    @property
    def ends_section(self) -> bool:
        return self.fields[0] == "0"

    @property
    def ends_file(self) -> bool:
        return self.fields[0].upper() == "Q" and not any(self.fields[1:])


def parse_raw(path: Path, text: str) -> Records:
    """After the first line and two of title, each section ends with a line that starts with 0."""
    numbered = [
        (n, line) for n, line in enumerate(text.split("\n"), 1) if line.lstrip()[:2] != "@!"
    ]
    first = next((k for k, (_, line) in enumerate(numbered) if line.strip()), len(numbered))
    lines = [line for entry in numbered[first + 3 :] if (line := _Line.of(*entry)).fields]
    if not lines:
        raise InputError.at(path, None, "has no records; is it a PSS/E RAW file?")
    return _Parser(path, _Line.of(*numbered[first]), lines).parse()


class _Parser:
    def __init__(self, path: Path, head: _Line, lines: list[_Line]) -> None:
        self._path, self._lines, self._at, self._section = path, lines, 0, "bus"
        self._layouts = line_layouts(VERSIONS[-1])
        case = self._record("caseid", head)
        self._records = Records(case, self._version(case, head.comment))
        self._layouts = line_layouts(self._records.version)

    def parse(self) -> Records:
        self._skip_system_wide_data()
        order, begun = section_order(self._records.version), None
        coming = order
        while (line := self._peek()) and not line.ends_file:
            if section := self._next_section(coming[0] if coming else None, begun):
                self._section = section
                coming = order[order.index(section) + 1 :] if section in order else coming
            elif not line.ends_section:
                cause = "follows the last section of this version; is the version on line 1 right?"
                raise InputError.at(self._path, line.place, cause)
            for first in self._until_end():
                self._records[self._section].extend(self._read(first))
            begun = labelled(self._lines[self._at - 1].comment, "BEGIN")
        if line is None and (unread := [s for s in coming if s not in ("gne", "indmach", "sub")]):
            raise self._cut_off(f"before its {TITLES[unread[0]]} data")
        return self._records

    def _version(self, case: Record, comment: str) -> int:
        """Before version 31 the first line has no field for it."""
        if version := case.whole("rev", 0):
            return version
        if found := _VERSION_IN_COMMENT.search(comment):
            return int(found[1])
        if len(self._lines[0].fields) == _BUS_FIELDS_OF_30:
            return 30
        raise case.fault("it does not give the file's version; write that as its third field")

    def _skip_system_wide_data(self) -> None:
        """The solver's settings, from version 34 on. Some programs leave out the whole section."""
        while (line := self._peek()) and line.fields[0][:1].isalpha() and not line.ends_file:
            if self._records.version < 34:
                return
            self._at += 1
        if line and line.ends_section and self._records.version >= 34:
            self._at += 1

    def _next_section(self, in_order: str | None, begun: str | None) -> str | None:
        """The next in order, unless the comments around it agree that it is another."""
        ahead = (self._lines[k] for k in range(self._at, len(self._lines)))
        closing = next(
            (line for line in ahead if line.ends_section and not any(line.fields[1:])), None
        )
        named = {begun, labelled(closing.comment, "END OF") if closing else None} - {None}
        if len(named) != 1 or (section := named.pop()) == in_order:
            return in_order
        if section and not self._lines[self._at].ends_section:
            self._records.notes.append(
                f"the {TITLES[section]} data from {self._lines[self._at].place} are not where this "
                "version has them, and are read as the file's comments name them"
            )
        return section

    def _until_end(self) -> Iterator[_Line]:
        """The first line of each record, up to the line that ends the section or the file."""
        while not (line := self._take()).ends_section:
            if line.ends_file:
                self._at -= 1
                return
            yield line

    def _read(self, line: _Line) -> list[Record]:
        section = self._section
        if section == "impcor":
            return self._correction_points(line)
        record = self._record(section, line)
        if section == "transformer":
            windings = "123" if record.whole("kbus", 0) else "12"
            self._continue(record, "impedances", *(f"winding{k}" for k in windings))
        elif section == "twotermdc":
            self._continue(record, "rectifier", "inverter")
        elif section == "vscdc":
            self._continue(record, "converter1", "converter2")
        elif section == "ntermdc":
            for part, count in (("conv", "nconv"), ("bus", "ndcbs"), ("link", "ndcln")):
                for _ in range(record.whole(count)):
                    self._add_part(f"ntermdc{part}", self._take(), name=record.text("name"))
        elif section == "gne":
            return [self._gne_device(line)]
        elif section == "sub":
            self._substation(record.text("isub"))
        return [record]

    def _continue(self, record: Record, *layouts: str) -> None:
        for layout in layouts:
            line = self._take()
            if line.ends_file or labelled(line.comment, "END OF"):
                raise record.fault(f"needs {len(layouts) + 1} lines, but {line.place} ends it")
            record.fields |= zip(self._layouts[layout], line.fields, strict=False)

    def _correction_points(self, line: _Line) -> list[Record]:
        """One record for each point. Complex factors go on over lines, up to a point of zeros."""
        names = ["tap", "refact", "imfact"] if self._records.version >= 34 else ["tap", "refact"]
        table, fields, points = line.fields[0], line.fields[1:], list[Record]()
        while True:
            for start in range(0, len(fields), len(names)):
                point = self._record("impcor", line, names, fields[start:])
                point.fields["itable"] = table
                if not (point.number("refact", 0) or point.number("imfact", 0)):
                    return points
                points.append(point)
            following = self._peek()
            if len(fields) != 18 or len(names) == 2 or not following or len(following.fields) % 3:
                return points
            fields = (line := self._take()).fields

    def _gne_device(self, line: _Line) -> Record:
        """Its name and status. The lengths of its other data are given, so they can be passed."""
        device = self._record("gne", line, ["name", "model", "nterm"])
        start, fields = 3 + max(device.whole("nterm", 1), 0), list(line.fields)
        device.fields |= zip(("nreal", "nintg", "nchar"), fields[start:], strict=False)
        data = sum(device.whole(count, 0) for count in ("nreal", "nintg", "nchar"))
        if len(fields) <= start + 3:
            fields = [*fields, *[""] * 3][: start + 3] + [*self._take().fields, "", ""][:3]
        while len(fields) < start + 6 + data:
            fields += self._take().fields
        device.fields["stat"] = fields[start + 3]
        return device

    def _substation(self, number: str) -> None:
        for part in ("subnode", "subswd"):
            for line in self._until_end():
                self._add_part(part, line, isub=number)
        for line in self._until_end():
            rest = _TERMINAL_FIELDS.get("".join(line.fields[2:3]), "eqid")
            terminal = self._record("subterm", line, f"ibus inode type {rest}".split())
            terminal.fields["isub"] = number
            self._records["subterm"].append(terminal)

    def _add_part(self, section: str, line: _Line, **whose: str) -> None:
        part = self._record(section, line)
        part.fields |= whose
        self._records[section].append(part)

    def _record(
        self, section: str, line: _Line, names: Sequence[str] = (), fields: Sequence[str] = ()
    ) -> Record:
        named = zip(names or self._layouts.get(section, ()), fields or line.fields, strict=False)
        return Record(self._path, section, line.place, dict(named))

    def _peek(self) -> _Line | None:
        return self._lines[self._at] if self._at < len(self._lines) else None

    def _take(self) -> _Line:
        if (line := self._peek()) is None:
            raise self._cut_off(f"within its {TITLES[self._section]} data")
        self._at += 1
        return line

    def _cut_off(self, where: str) -> InputError:
        cause = f"the file ends {where}; if it is not cut off, add a last line with Q"
        return InputError.at(self._path, self._lines[-1].place, cause)
