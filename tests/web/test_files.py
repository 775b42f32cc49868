"""How a page's files are served."""

import re

import pytest

from tieline_service.web import PLOTLY


@pytest.mark.parametrize("side", ["tso", "north"])
def test_a_page_loads_only_its_own_files_under_a_strict_policy(site, side):
    with getattr(site, side).session(None) as http:
        page = http.get("/")
        policy = page.headers["content-security-policy"]
        assert "default-src 'none'; script-src 'self';" in policy
        assert "frame-ancestors 'none'" in policy
        assert "unsafe" not in policy
        files = re.findall(r'(?:src|href)="(?!data:)([^"]+)"', page.text)
        assert files
        assert {http.get(file).status_code for file in files} == {200}
        assert http.get("/static/shared/absent.js").status_code == 404


def test_the_chart_library_is_the_installed_one_and_is_sent_once(site):
    path = "/static/plotly.min.js"
    packed = site.tso.http.get(path)
    plain = site.tso.http.get(path, headers={"Accept-Encoding": "identity"})
    assert packed.content == plain.content == PLOTLY.read_bytes()
    assert packed.num_bytes_downloaded < plain.num_bytes_downloaded / 2
    again = site.tso.http.get(path, headers={"If-None-Match": packed.headers["etag"]})
    assert (again.status_code, again.content) == (304, b"")
