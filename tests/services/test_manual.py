"""The manual names every route and setting."""

from pathlib import Path

from tests.services.test_access import RULES
from tieline_dso.settings import DsoSettings
from tieline_tso.settings import TsoSettings

DOCS = Path(__file__).parents[2] / "docs"


def test_every_route_is_in_the_manual():
    text = (DOCS / "rest.md").read_text()
    assert [route for rules in RULES.values() for route in rules if f"`{route}`" not in text] == []


def test_every_setting_is_in_the_manual():
    text, names = (
        (DOCS / "deployment.md").read_text(),
        TsoSettings.model_fields | DsoSettings.model_fields,
    )
    assert [name for name in names if f"`TIELINE_{name.upper()}`" not in text] == []
