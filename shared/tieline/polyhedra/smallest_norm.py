"""QP (48) on OSQP."""

import numpy as np

from tieline.arrays import Floats


def solve_with_osqp(rates: Floats, slack: Floats) -> Floats:
    """The smallest ``u`` with ``slack + u @ rates >= 0``, or zeros if OSQP finds none.

    OSQP's status is no proof at these tolerances, so the caller checks the rows itself.
    """
    import osqp
    from scipy import sparse

    size = len(rates)
    if size == 0:
        return np.zeros(0)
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
    u = np.array(solver.solve(raise_error=False).x, dtype=float)
    return u if np.isfinite(u).all() else np.zeros(size)
