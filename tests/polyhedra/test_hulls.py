"""Systems that state the convex hull of points, against Qhull."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from tieline.polyhedra import EmptyError, project, verify


def over_weights(points, *, as_inequalities=False):
    """`x` is a convex combination of the points."""
    count, d = points.shape
    A, b = np.hstack([np.zeros((count, d)), -np.eye(count)]), np.zeros(count)
    Aeq = np.block([[np.eye(d), -points.T], [np.zeros(d), np.ones(count)]])
    beq = np.eye(d + 1)[d]
    if as_inequalities:
        return (np.vstack([A, Aeq, -Aeq]), np.r_[b, beq, -beq], range(d)), {}
    return (A, b, range(d)), {"Aeq": Aeq, "beq": beq}


def assert_same_facets(result, equations):
    ours = np.c_[result.A, -result.b] / np.linalg.norm(result.A, axis=1, keepdims=True)
    apart = np.abs(ours[:, None] - equations).max(axis=2)
    assert max(apart.min(axis=0).max(), apart.min(axis=1).max()) < 1e-6
    assert len(set(apart.argmin(axis=0))) == len(ours)


@pytest.mark.parametrize("as_inequalities", [False, True])
@pytest.mark.parametrize(("count", "d"), [(12, 2), (30, 3), (40, 4), (25, 5), (16, 7)])
@pytest.mark.parametrize("on_grid", [False, True])
def test_the_facets_are_those_of_qhull(count, d, as_inequalities, on_grid):
    """Points on a grid repeat, and many of them share a facet."""
    points = np.random.default_rng([count, d]).normal(size=(count, d))
    points = (points.round().clip(-1, 1) if on_grid else points) + 5
    system, equalities = over_weights(points, as_inequalities=as_inequalities)
    assert_same_facets(project(*system, **equalities), ConvexHull(points).equations)


@pytest.mark.parametrize("cap", [9.0, 0.5])
def test_a_cost_bound_above_the_points_with_a_cap_that_may_cut_some_off(cap):
    points = np.random.default_rng(1).normal(size=(30, 4))
    (A, b, keep), equalities = over_weights(points)
    Aeq, beq = equalities.values()
    A, b = np.vstack([A, -Aeq[0], np.eye(34)[0]]), np.r_[b, 0, cap]
    result = project(A, b, keep, Aeq=Aeq[1:], beq=beq[1:])
    assert verify(A, b, keep, result, Aeq=Aeq[1:], beq=beq[1:]).ok


def test_points_in_a_plane_give_an_equality():
    points = np.random.default_rng(2).normal(size=(20, 3)) @ np.c_[np.eye(3), [1, 2, 3]]
    system, equalities = over_weights(points)
    result = project(*system, **equalities)
    assert len(result.beq) == 1
    assert len(result.b) == len(ConvexHull(points[:, :3]).equations)
    assert verify(*system, result, **equalities).ok


def test_equalities_that_are_written_as_opposite_rows_may_contradict_each_other():
    pairs = np.array([[1.0, 1, 0], [1, -1, 0], [1, 0, 0]])
    A = np.vstack([pairs, -pairs, np.eye(3)[2], -np.eye(3)[2]])

    def projected(sides):
        return project(A, np.r_[sides, -np.array(sides), 1, 1], [0, 2])

    found = projected([3.0, 1.0, 2.0])
    assert found.beq / found.Aeq[:, 0] == pytest.approx([2.0])
    assert len(found.b) == 2
    with pytest.raises(EmptyError):
        projected([3.0, 1.0, 2.001])
