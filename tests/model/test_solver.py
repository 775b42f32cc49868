"""The LP layer notices a wrong warm start, and frees its memory at once."""

import gc

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from tests.model.federations import random_federation
from tieline.lp import Circuit, Program
from tieline.lp.solver import NO_POINT, Solver, SolverError, configure
from tieline.lp.successive import Successive
from tieline_federation.local import run_round


@pytest.mark.parametrize("wrong", [[0, 0.2, 0.2], [0, 0.0, 1.0]], ids=["infeasible", "not optimal"])
def test_a_wrong_warm_optimum_is_solved_again(wrong, monkeypatch):
    program = Program(1)
    x = program.variables(2, 0, 1)
    program.require("sum", x.sum(), 1, np.inf)
    program.minimise(x * [1, 2])
    solver, run = program.solver, program.solver.run

    def spoiled():
        feasible = run()
        solver.x = np.array(wrong)
        return feasible

    monkeypatch.setattr(solver, "run", spoiled)
    assert program.solve()[x][0] == approx([1, 0])


@pytest.mark.parametrize("offer", ["exact", "interface"])
def test_a_round_leaves_no_program_or_network_to_the_garbage_collector(offer):
    def alive():
        return sum(
            type(item) is Program or Circuit in type(item).__mro__ for item in gc.get_objects()
        )

    gc.collect()
    gc.disable()
    try:
        before = alive()
        run_round(random_federation(1), offer=offer)
        assert alive() == before
    finally:
        gc.enable()


def badly_scaled(seed):
    """A program with a known point, on which about half of its rows are tight."""
    rng = np.random.default_rng(seed)
    upper = rng.choice([0.1, 1.0], 4)
    point = upper * rng.choice([0.5, 1.0], 4)
    A = rng.normal(size=(7, 4)) * 10 ** rng.uniform(-8, 0, (7, 4)) * (rng.random((7, 4)) < 0.45)
    high = A @ point
    low = np.where(rng.random(7) < 0.3, high, -np.inf)
    return rng.normal(size=4), (np.zeros(4), upper), sparse.csr_array(A), (low, high)


def solver_of(cost, bounds, matrix, sides):
    solver = Solver()
    solver.add_columns(*bounds)
    solver.add_rows(matrix, *sides)
    solver.set_cost(cost)
    return solver


def test_presolve_alone_is_not_believed_that_there_is_no_point():
    def verdict(solver):
        configure(solver._highs, {"threads": 0})  # An earlier test may have started a scheduler.
        return solver._attempt()

    programs = [badly_scaled(seed) for seed in range(1800, 2400)]
    misjudged = [one for one in programs if verdict(solver_of(*one)) in NO_POINT]
    if not misjudged:
        pytest.skip("this HiGHS's presolve misjudges none of them")
    for program in misjudged:
        assert solver_of(*program).run()
        assert solver_of(*program).run_cold()
        assert Successive().solve(*program, np.arange(7)) is not None


@pytest.mark.parametrize("cheap_mwh", [5e3, np.inf])
def test_a_dearer_vertex_is_no_optimum(cheap_mwh):
    solver, demand = Solver(), np.array([5e4])
    solver.add_columns(np.zeros(2), np.array([1e5, cheap_mwh]))
    solver.set_cost(np.array([33, 32.9]))
    solver.add_rows(sparse.csr_array([[1.0, 1.0]]), demand, demand)
    assert solver.run() and solver.is_optimal()
    solver.x, solver.duals = np.array([5e4, 0]), np.array([33.0])
    assert not solver.is_optimal()


@pytest.mark.parametrize("spoilt", range(4))
def test_a_nan_is_an_error_and_no_optimum(spoilt):
    cost, upper, row, side = np.where(np.arange(4) == spoilt, np.nan, 1.0)[:, None] * np.ones(2)
    program = cost, (np.zeros(2), upper), sparse.csr_array([row]), (side[:1], side[:1])
    with pytest.raises(SolverError, match="NaN"):
        Successive().solve(*program, np.arange(1))
