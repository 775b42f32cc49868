"""A wrong answer from a warm start is noticed, and replaced by a cold solve."""

import numpy as np
import pytest
from pytest import approx

from tieline.lp import Program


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
