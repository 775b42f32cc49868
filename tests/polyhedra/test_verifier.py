"""The verifier must catch each way in which a result can be wrong."""

from dataclasses import replace

import numpy as np
import pytest

from tests.polyhedra.test_project import CUBE, load
from tieline.polyhedra import project, verify


@pytest.fixture(scope="module")
def solved():
    problem = load("degenerate-10b")
    return problem, project(*problem)


@pytest.mark.parametrize("row", range(0, 27, 4))
def test_a_missing_facet(solved, row):
    problem, result = solved
    verdict = verify(
        *problem, replace(result, A=np.delete(result.A, row, 0), b=np.delete(result.b, row))
    )
    assert verdict.missing > 1e-3
    assert max(verdict.cut_off, verdict.loose) < 1e-9
    assert not verdict.ok


def test_a_missing_facet_that_cuts_off_very_little():
    A, b = np.vstack([CUBE[0], [1, 1, 0]]), np.r_[CUBE[1], 2 - 1e-5]
    assert verify(A, b, [0, 1], project(*CUBE, [0, 1])).missing == pytest.approx(5e-6, rel=0.01)


@pytest.mark.parametrize(("move", "fault"), [(1e-5, "loose"), (-1e-5, "cut_off")])
def test_a_row_that_does_not_support(solved, move, fault):
    problem, result = solved
    verdict = verify(*problem, replace(result, b=result.b + move * np.eye(27)[5]))
    assert getattr(verdict, fault) == pytest.approx(1e-5)
    assert not verdict.ok


def test_wrong_and_missing_equalities():
    flat = CUBE[0], [1, 0, 1, 0, 0, 0], [0, 1]
    segment = project(*flat)
    assert verify(*flat, segment).ok
    assert verify(*CUBE, [0, 1], segment).cut_off == pytest.approx(1)
    assert verify(*flat, replace(segment, Aeq=np.empty((0, 2)), beq=np.empty(0))).missing == np.inf
