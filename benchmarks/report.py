"""Markdown tables and target checks, shared by the benchmarks."""

import sys
from collections.abc import Iterable, Sequence


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table, each row as soon as it is measured."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(_cell, row))} |", flush=True)
    print()


class Targets:
    """Prints each target as met or missed. ``finish`` exits 1 if any was missed."""

    def __init__(self) -> None:
        self.missed = 0

    def at_most(self, what: str, value: float, limit: float) -> None:
        self._record(value <= limit, f"{what}: {_cell(value)} (at most {limit:g})")

    def at_least(self, what: str, value: float, limit: float) -> None:
        self._record(value >= limit, f"{what}: {_cell(value)} (at least {limit:g})")

    def finish(self) -> None:
        sys.exit(1 if self.missed else 0)

    def _record(self, met: bool, text: str) -> None:
        self.missed += not met
        print(f"- {'met' if met else 'MISSED'}: {text}", flush=True)
