"""QP (48) on OSQP."""

import numpy as np

from tieline.arrays import Floats, Ints

_ACTIVE = 1e-8  # a smaller multiplier is OSQP's zero


def active_rows(rates: Floats, slack: Floats) -> Ints:
    """The rows that hold the smallest ``u`` with ``slack + u @ rates >= 0``, strongest first.

    OSQP's status is no proof at these tolerances, so the caller checks the answer itself.
    """
    import osqp
    from scipy import sparse

    size = len(rates)
    if size == 0:
        return np.zeros(0, np.int64)
    solver = osqp.OSQP()
    solver.setup(
        P=sparse.identity(size, format="csc"),
        q=np.zeros(size),
        A=sparse.csc_matrix(rates.T),
        l=-slack,
        u=np.full(len(slack), np.inf),
        eps_abs=1e-10,
        eps_rel=0.0,
        max_iter=2000,
        adaptive_rho_interval=25,  # The default can depend on the clock.
        verbose=False,
    )
    result = solver.solve(raise_error=False)
    multipliers = -np.nan_to_num(np.array(result.y, dtype=float))
    order = np.argsort(-multipliers, kind="stable")
    return np.array(order[multipliers[order] > _ACTIVE], np.int64)
