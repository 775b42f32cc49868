"""Each method against brute force. TIELINE_POLYTOPES=2000 runs the long version."""

import os

import numpy as np
import pytest

from tests.polyhedra import oracle
from tieline.polyhedra import project, verify

METHODS = ("accelerated", "esp", "ve", "regularized")


def assert_is_hull_of(result, points, dimension, faces):
    assert len(result.beq) == points.shape[1] - dimension
    assert np.abs(points @ result.Aeq.T - result.beq).max(initial=0) < 1e-7
    assert (points @ result.A.T - result.b).max(initial=0) < 1e-7
    assert oracle.on_planes(points, result.A, result.b) == faces
    assert len(result.b) == len(faces)


@pytest.mark.parametrize("seed", range(int(os.environ.get("TIELINE_POLYTOPES", "120"))))
def test_every_method_matches_brute_force(seed):
    A, b, keep = oracle.draw(seed)
    points = oracle.vertices(A, b)[:, keep]
    dimension, faces = oracle.facets(points)
    messy_A, messy_b, shift = oracle.disguise(A, b, seed)
    for method in METHODS:
        assert_is_hull_of(project(A, b, keep, method=method), points, dimension, faces)
        messy = project(messy_A, messy_b, keep, method=method)
        assert_is_hull_of(messy, points + shift[keep], dimension, faces)
    earlier = project(A, b + np.random.default_rng(seed).random(len(b)), keep)
    assert_is_hull_of(project(A, b, keep, start=earlier), points, dimension, faces)


@pytest.mark.parametrize("seed", range(45))
def test_equality_sets_are_the_rows_tight_on_every_vertex_over_a_facet(seed):
    A, b, keep = oracle.draw(seed)
    corners = oracle.vertices(A, b)
    tight = np.abs(corners @ A.T - b) < 1e-8
    for method in METHODS:
        result = project(A, b, keep, method=method, equality_sets=True)
        over = np.abs(result.A @ corners[:, keep].T - result.b[:, None]) < 1e-8
        expected = tuple(tuple(np.flatnonzero(tight[on].all(axis=0))) for on in over)
        assert result.equality_sets == expected


@pytest.mark.parametrize(
    ("seed", "copies"),
    [(seed, False) for seed in (170, 344, 500, 2114, 2402, 2600)]
    + [(seed, True) for seed in (613, 739, 853, 1459, 4519)],
)
@pytest.mark.parametrize("method", METHODS)
def test_nearly_degenerate_polytopes(seed, copies, method):
    problem = oracle.nudged(seed, copies)
    assert verify(*problem, project(*problem, method=method)).ok
