import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.services.conftest import running_site, site  # noqa: F401
from tests.web.browser import FLAGS, LAPTOP, Tab


# Playwright runs an event loop in this thread while it is open, so it closes with each module.
@pytest.fixture(scope="module")
def open_tab():
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if (path := next(found, None)) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no chromium on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=FLAGS)
        # Far from UTC, so that a period drawn in the reader's time zone would show.
        yield Tab(browser.new_context(viewport=LAPTOP, timezone_id="Pacific/Auckland"))


@pytest.fixture
def tab(open_tab):
    """Fails its test on a console error, or on a request that leaves loopback."""
    yield open_tab
    errors, hosts = list(open_tab.errors), open_tab.hosts
    open_tab.reset()
    assert errors == []
    assert hosts <= {"127.0.0.1"}
