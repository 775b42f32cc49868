"""The ``federation`` fixture. pytest finds it wherever Tieline is installed."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

import tieline_federation

if TYPE_CHECKING:
    from tieline_federation import Federation


@pytest.fixture
def tieline_case() -> object:
    """The case that ``federation`` runs. Override or parametrize it to run your own."""
    return "t14d1"


@pytest.fixture
def federation(tieline_case: str) -> "Iterator[Federation]":
    """A running `tieline_federation.Federation` of ``tieline_case``, new for each test."""
    with tieline_federation.Federation(tieline_case) as running:
        yield running
