"""The LP layer notices a wrong warm start, and frees its memory at once."""

import gc

import numpy as np
import pytest
from pytest import approx

from tests.model.federations import random_federation
from tieline.lp import Circuit, Program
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
