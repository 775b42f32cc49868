"""``project`` on known polytopes, awkward input and limits."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import osqp
import pytest
from scipy import sparse
from scipy.optimize import linprog
from scipy.spatial import ConvexHull

from tieline import InputError
from tieline.polyhedra import EmptyError, LimitError, UnboundedError, accelerated, project, verify

every_method = pytest.mark.parametrize("method", ["accelerated", "esp", "ve", "regularized"])
CUBE = np.vstack([np.eye(3), -np.eye(3)]), np.array([1.0, 1, 1, 0, 0, 0])
SQUARE = [[1, 0, 1], [0, 1, 1], [0, -1, 0], [-1, 0, 0]]


def load(name):
    problem = json.loads(
        (Path(__file__).parents[2] / f"benchmarks/polytopes/{name}.json").read_text()
    )
    return np.array(problem["A"]), np.array(problem["b"]), problem["keep"]


def rows(result):
    return np.column_stack([result.A, result.b])


def width(result, direction):
    limits = {"A_ub": result.A, "b_ub": result.b, "A_eq": result.Aeq, "b_eq": result.beq}
    return -sum(linprog(way * direction, **limits, bounds=(None, None)).fun for way in (1, -1))


def endless():
    """A projection with millions of facets."""
    A = np.random.default_rng(0).normal(size=(120, 30))
    return A, np.ones(120), range(8)


@every_method
def test_the_papers_cube(method):
    result = project(*CUBE, [0, 1], method=method, equality_sets=True)
    np.testing.assert_allclose(rows(result), SQUARE, atol=1e-12)
    assert result.equality_sets == ((0,), (1,), (4,), (3,))
    assert result.Aeq.shape == (0, 2)


@every_method
def test_a_false_ridge_does_not_split_a_facet(method):
    result = project(*load("false-ridge"), method=method)
    np.testing.assert_allclose(rows(result), SQUARE, atol=1e-12)


@every_method
@pytest.mark.parametrize(
    ("name", "count"), [("degenerate-10b", 27), ("random-13", 34), ("feeder69-6d", 215)]
)
@pytest.mark.sweep
def test_facet_counts_and_the_verifier(name, count, method):
    problem = load(name)
    result = project(*problem, method=method)
    assert len(result.b) == count
    assert verify(*problem, result).ok


@every_method
def test_nearly_parallel_facets(method):
    problem = load("feeder69-3d")
    assert verify(*problem, project(*problem, method=method)).ok


def test_counts_show_how_each_method_meets_degeneracy():
    own, original, hull, regularized = (
        project(*load("degenerate-10b"), method=method).counts
        for method in ("accelerated", "esp", "ve", "regularized")
    )
    assert regularized.qps >= regularized.degenerate_steps > 0
    assert own.qps == original.qps == hull.qps == 0
    assert original.degenerate_steps > regularized.degenerate_steps  # It recurses.
    assert original.lps > own.lps
    assert own.reopened == original.reopened == hull.reopened == regularized.reopened == 0


def test_without_degeneracy_no_qp_is_solved():
    A = np.random.default_rng(3).normal(size=(20, 6))
    new, old = (project(A, np.ones(20), range(4), method=m) for m in ("regularized", "esp"))
    assert (new.counts.qps, new.counts.degenerate_steps) == (0, 0)
    np.testing.assert_allclose(rows(new), rows(old), atol=1e-9)


@pytest.mark.parametrize("name", ["false-ridge", "degenerate-10b"])
def test_the_regularized_step_finds_every_facet_without_the_closure_check(name):
    counts = project(*load(name), method="regularized").counts
    assert counts.qps > counts.degenerate_steps  # Some facet came in several pieces.
    assert counts.reopened == 0


@pytest.mark.parametrize("method", ["accelerated", "regularized"])
def test_osqp_gives_the_same_facets(method, monkeypatch):
    solve, calls = osqp.OSQP.solve, []
    monkeypatch.setattr(osqp.OSQP, "solve", lambda *a, **k: calls.append(1) or solve(*a, **k))
    problem = load("degenerate-10b")
    compiled = project(*problem, method=method)
    assert not calls
    on_osqp = project(*problem, method=method, qp_solver="osqp")
    np.testing.assert_allclose(rows(on_osqp), rows(compiled), atol=1e-9)
    assert len(calls) >= on_osqp.counts.qps > 0


def test_the_hull_of_a_few_points_in_8d_has_qhulls_facets():
    points = np.random.default_rng(0).normal(size=(20, 8))
    weights = np.eye(28)[8:]
    mixed = np.vstack([np.hstack([-np.eye(8), points.T]), weights.sum(axis=0)])
    found = project(-weights, np.zeros(20), range(8), Aeq=mixed, beq=np.eye(9)[8])
    assert len(found.b) == len(ConvexHull(points).equations)
    assert (points @ found.A.T <= found.b + 1e-9).all()
    assert found.counts.lps == 0


def test_with_too_many_corners_for_one_approximation_each_facet_gets_its_own(monkeypatch):
    problem = load("feeder69-6d")
    whole = project(*problem)
    monkeypatch.setattr(accelerated, "_APPROXIMATION_BYTES", (2**12, 2**19))
    by_facet = project(*problem)
    assert by_facet.counts.qps > whole.counts.qps
    np.testing.assert_allclose(rows(by_facet), rows(whole), atol=1e-7)


@pytest.mark.parametrize("tolerance", [1e-3, 0.02])
@pytest.mark.parametrize("name", ["feeder69-4d", "feeder33-6d"])
def test_a_tolerance_only_gives_up_volume_and_no_more_than_stated(name, tolerance):
    problem = load(name)
    exact, inner = project(*problem), project(*problem, tolerance=tolerance)
    assert len(inner.b) < len(exact.b)
    assert exact.given_up == 0 < inner.given_up <= tolerance
    assert verify(*problem, inner).missing < 1e-6
    for direction in np.random.default_rng(0).normal(size=(20, inner.A.shape[1])):
        assert width(inner, direction) >= (1 - inner.given_up) * width(exact, direction) - 1e-7


@pytest.mark.parametrize("change", [0.0, 0.3])
def test_a_start_is_accepted_and_changes_nothing(change):
    A, b, keep = load("feeder69-3d")
    moved = b + change * np.abs(b) * np.random.default_rng(0).random(len(b))
    cold, warm = (project(A, moved, keep, start=start) for start in (None, project(A, b, keep)))
    assert verify(A, moved, keep, warm).ok
    assert np.array_equal(rows(warm), rows(cold))


def test_a_start_from_another_polytope_does_no_harm():
    problem = load("degenerate-10b")
    for other in ("random-13", "feeder69-3d", "false-ridge"):
        warm = project(*problem, start=project(*load(other)))
        np.testing.assert_allclose(rows(warm), rows(project(*problem)), atol=1e-9)


@every_method
def test_stated_equalities_and_column_order(method):
    result = project(*CUBE, [2, 0], Aeq=[[0, 0, 2], [1, -2, 0]], beq=[1, -1.5], method=method)
    np.testing.assert_allclose(rows(result), [[0, 1, 0.5], [0, -1, 0]], atol=1e-12)
    np.testing.assert_allclose(np.c_[result.Aeq, result.beq], [[1, 0, 0.5]], atol=1e-12)


@every_method
def test_a_single_point(method):
    result = project(CUBE[0], [2, 3, 1, -2, -3, 0], [0, 1], method=method, equality_sets=True)
    assert result.A.shape == (0, 2)
    assert result.equality_sets == ()
    np.testing.assert_allclose(np.linalg.solve(result.Aeq, result.beq), [2, 3])


@every_method
@pytest.mark.parametrize("offset", [1e6, -1e9])
def test_far_from_the_origin(method, offset):
    A, b, keep = load("false-ridge")
    result = project(A, b + A.sum(axis=1) * offset, keep, method=method)
    np.testing.assert_allclose(result.A, np.array(SQUARE)[:, :2], atol=1e-12)
    np.testing.assert_allclose(result.b - result.A.sum(axis=1) * offset, [1, 1, 0, 0], atol=1e-6)


@every_method
def test_columns_in_very_different_units(method):
    A, b, keep = load("random-13")
    units = 10.0 ** np.random.default_rng(1).uniform(-6, 6, A.shape[1])
    result = project(A * units, b, keep, method=method)
    assert len(result.b) == 34
    assert verify(A, b, keep, replace(result, A=result.A / units[keep])).ok


@every_method
def test_a_thin_set_is_not_flat(method):
    result = project(CUBE[0], [1, 1e-7, 1e-7, 0, 0, 0], [0, 1], method=method)
    np.testing.assert_allclose(result.b, [1, 1e-7, 0, 0], atol=1e-14)


def test_sparse_input_and_infinite_limits():
    result = project(sparse.csr_matrix(CUBE[0]), [1, 1, np.inf, 0, 0, 0], [0, 1])
    np.testing.assert_allclose(rows(result), SQUARE, atol=1e-12)


def test_many_redundant_rows():
    extra = np.random.default_rng(0).normal(size=(3000, 3))
    A, b = np.vstack([extra, CUBE[0]]), np.r_[extra.clip(0).sum(axis=1), CUBE[1]]
    np.testing.assert_allclose(rows(project(A, b, [0, 1])), SQUARE, atol=1e-9)


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"b": [1, 1, 1, -1.001, 0, 0]}, EmptyError, "empty"),
        ({"b": [1, 1, -1, 0, 0, 0]}, EmptyError, "empty"),
        ({"b": [1, 1, -np.inf, 0, 0, 0]}, EmptyError, r"b\[2\]"),
        ({"A": [[0, 0, 0]], "b": [-1]}, EmptyError, "empty"),
        ({"Aeq": [[1, 1, 0], [2, 2, 0]], "beq": [1, 3]}, EmptyError, "equalities"),
        ({"b": [1, np.inf, 1, 0, 0, 0]}, UnboundedError, "column 1"),
        ({"b": [np.inf, 1, 1, np.inf, 0, 0]}, UnboundedError, "column 0"),
        ({"A": [[1, 0, -1], [-1, 0, 0], [0, 1, 0], [0, -1, 0]], "b": [1] * 4}, UnboundedError, "0"),
        ({"A": np.empty((0, 3)), "b": []}, UnboundedError, "unbounded"),
        ({"b": [1, 1, 1, 0, np.nan, 0]}, InputError, r"b\[4\]: is NaN"),
        ({"A": [[1, np.nan, 0]], "b": [1]}, InputError, r"A\[0, 1\]: is NaN"),
        ({"A": [[1, 0], [1]], "b": [1, 1]}, InputError, "equal length"),
        ({"A": [["1", "0"]], "b": [1]}, InputError, "real numbers"),
        ({"b": [1, 1]}, InputError, "6 rows"),
        ({"Aeq": [[1, 0]], "beq": [0]}, InputError, "2 columns"),
        ({"Aeq": [[1, 0, 0]]}, InputError, "together"),
        ({"keep": []}, InputError, "at least one"),
        ({"keep": [0.5]}, InputError, "whole numbers"),
        ({"keep": [0, 3]}, InputError, "no column 3"),
        ({"keep": [-1]}, InputError, "no column -1"),
        ({"keep": [1, 1]}, InputError, "twice"),
        ({"method": "fme"}, InputError, "accelerated, esp, ve"),
        ({"time_limit": np.nan}, InputError, "time_limit"),
        ({"tolerance": np.nan}, InputError, "tolerance: must be from 0 to 0.1"),
        ({"tolerance": -0.01}, InputError, "tolerance: must be from 0 to 0.1"),
        ({"tolerance": 0.01, "equality_sets": True}, InputError, "no equality sets"),
        ({"start": CUBE}, InputError, "start: must be the result"),
    ],
)
def test_bad_input_says_why(change, error, words):
    with pytest.raises(error, match=words):
        project(**{"A": CUBE[0], "b": CUBE[1], "keep": [0, 1], **change})


@every_method
def test_limits_give_no_partial_result(method):
    with pytest.raises(LimitError, match=r"within 0\.2 s"):
        project(*endless(), method=method, time_limit=0.2)
    with pytest.raises(LimitError, match="more than 33 facets"):
        project(*load("random-13"), method=method, max_facets=33)
    assert len(project(*load("random-13"), method=method, max_facets=34).b) == 34


def test_the_facet_limit_stops_a_running_projection():
    with pytest.raises(LimitError, match="more than 100 facets"):
        project(*endless(), max_facets=100)


def test_limits_hold_on_other_threads_too():
    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(LimitError, match=r"within 0\.2 s"):
            pool.submit(project, *endless(), time_limit=0.2).result()
        with pytest.raises(LimitError, match="more than 100 facets"):
            pool.submit(project, *endless(), max_facets=100).result()


def test_progress_reports_and_can_cancel():
    seen = []
    project(*CUBE, [0, 1], progress=seen.append)
    assert seen[-1] == 4

    def cancel(facets):
        if facets > 50:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        project(*endless(), progress=cancel)


@every_method
def test_the_same_input_gives_the_same_bits_on_any_thread(method):
    problem = load("feeder69-3d")
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda _: rows(project(*problem, method=method)), range(4)))
    assert len({result.tobytes() for result in results}) == 1
