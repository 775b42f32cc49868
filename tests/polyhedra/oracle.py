"""Seeded polytopes, and their projections by brute force: every vertex, then Qhull."""

from itertools import combinations

import numpy as np
from scipy.spatial import ConvexHull

KINDS = ("random", "degenerate", "flat")


def draw(seed):
    """A small bounded polytope ``(A, b, keep)`` that holds the origin."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % 3]
    n = rng.integers(2, 7)
    extra = rng.integers(1, 7)
    if kind == "random":
        rows, rhs = rng.normal(size=(extra, n)), rng.uniform(0.1, 1.5, extra)
    else:
        rows, rhs = rng.integers(-1, 2, (extra, n)), rng.integers(0, 3, extra)
    A, b = np.vstack([np.eye(n), -np.eye(n), rows]), np.r_[np.ones(2 * n), rhs]
    if kind == "flat":
        planes = rng.integers(-2, 3, (rng.integers(1, min(n, 3) + 1), n))
        if rng.random() < 0.5:
            planes = planes * rng.uniform(0.5, 1.5, planes.shape)
        A, b = np.vstack([A, planes, -planes.sum(axis=0)]), np.r_[b, np.zeros(len(planes) + 1)]
    return A.astype(float), b, rng.permutation(n)[: rng.integers(1, n + 1)]


def disguise(A, b, seed):
    """The same set moved by ``shift``, with copied, scaled and shuffled rows and loose extras."""
    rng = np.random.default_rng([seed, 1])
    m, n = A.shape
    shift = rng.normal(size=n) * rng.choice([0.0, 1.0, 1e4])
    order = rng.permutation(np.r_[np.arange(m), rng.integers(0, m, 4)])
    A, b = A[order], (b + A @ shift)[order]
    # One new variable is in no row, and another is only bounded from below.
    A = np.block([[A, np.zeros((len(A), 2))], [rng.normal(size=(2, n)), np.array([[0, -1.0]] * 2)]])
    scale = 10.0 ** rng.uniform(-6, 6, len(A))
    return A * scale[:, None], np.r_[b, 1.0, 2.0] * scale, shift


def nudged(seed, copies):
    """A cut box with tiny pivots: noise on whole-number rows, or nearly equal copies of rows."""
    rng = np.random.default_rng(seed)
    n, d, extra = rng.integers(5, 13), rng.integers(2, 6), rng.integers(4, 14)
    if copies:
        rows = rng.normal(size=(extra // 2, n)) * (rng.random((extra // 2, n)) < 0.6)
        rhs = rng.uniform(0.3, 1.5, extra // 2)
        noise = 10.0 ** rng.uniform(-13, -4, (3 * len(rows), 1))
        rows = np.r_[rows, np.tile(rows, (3, 1)) + noise * rng.normal(size=(len(noise), n))]
        rhs = np.r_[rhs, np.tile(rhs, 3) + noise[:, 0] * rng.normal(size=len(noise))]
    else:
        rows = rng.integers(-1, 2, (extra, n)) * (rng.random((extra, n)) < 0.5)
        rows = rows + 10.0 ** rng.uniform(-14, -6) * rng.normal(size=(extra, n))
        rhs = rng.integers(1, 3, extra)
    A, b = np.vstack([np.eye(n), -np.eye(n), rows]), np.r_[np.ones(2 * n), rhs]
    return A, b, rng.permutation(n)[: min(d, n - 1)]


def vertices(A, b):
    bases = np.array(list(combinations(range(len(A)), A.shape[1])))
    bases = bases[np.abs(np.linalg.det(A[bases])) > 1e-9]
    points = np.linalg.solve(A[bases], b[bases][..., None])[..., 0]
    points = points[(points @ A.T <= b + 1e-10).all(axis=1)]
    return points[np.unique(points.round(9) + 0.0, axis=0, return_index=True)[1]]


def facets(points):
    """The dimension of the points' hull, and each facet as the set of points on it."""
    centred = points - points.mean(axis=0)
    _, values, axes = np.linalg.svd(centred, full_matrices=False)
    local = centred @ axes[values > 1e-7].T
    d = local.shape[1]
    if d == 0:
        return 0, set()
    if d == 1:
        planes = np.array([[1.0, -local.max()], [-1.0, local.min()]])
    else:
        planes = ConvexHull(local, qhull_options="Qx Q12").equations
    return d, on_planes(local, planes[:, :-1], -planes[:, -1])


def on_planes(points, A, b):
    return {frozenset(np.flatnonzero(row)) for row in np.abs(A @ points.T - b[:, None]) < 1e-7}
