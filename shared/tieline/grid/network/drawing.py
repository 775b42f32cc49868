"""Where each bus goes on a diagram."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, laplacian, shortest_path
from scipy.sparse.linalg import spsolve
from scipy.spatial.distance import cdist

from tieline.arrays import Bools, Floats, Sparse
from tieline.grid.network.tables import Network

_PIVOTS, _STRESS_STEPS = 60, 100
_NEARLY_RADIAL = 1.05  # branches for each bus
_SMALL, _MOST_REFINED = 200, 3000  # buses. Each method takes some seconds beyond its number.


def bus_places(network: Network) -> Floats:
    """An `x` and a `y` for each bus, with `y` upwards.

    They are the file's coordinates if it has them for half of the buses. Otherwise they are
    a force-directed layout, which is the same each time.
    """
    graph = _graph(network)
    places = np.full((len(network.buses), 2), np.nan)
    for bus, place in network.coordinates.items():
        if bus in network.bus_positions:
            places[network.bus_positions[bus]] = place
    is_given = np.isfinite(places).all(axis=1)
    if 2 * is_given.sum() >= is_given.size and np.ptp(places[is_given], axis=0).any():
        return _between_neighbours(graph, places, is_given)
    return _laid_out(graph)


def _graph(network: Network) -> Sparse:
    """Which buses a branch joins. Islands are chained by their first buses, to lie side by side."""
    count, start, end = len(network.buses), network.branches.from_bus, network.branches.to_bus
    joined = sparse.csr_array((np.ones(start.size), (start, end)), (count, count))
    firsts = np.unique(connected_components(joined, directed=False)[1], return_index=True)[1]
    joined += sparse.csr_array((np.ones(firsts.size - 1), (firsts[:-1], firsts[1:])), joined.shape)
    return sparse.csr_array((joined + joined.T) > 0, dtype=float)


def _between_neighbours(graph: Sparse, places: Floats, is_given: Bools) -> Floats:
    """Each bus that has no place goes to the mean of its neighbours."""
    if not is_given.all():
        rows = sparse.csr_array(laplacian(graph))[~is_given]
        pull = -rows[:, is_given] @ places[is_given]
        places[~is_given] = spsolve(rows[:, ~is_given].tocsc(), pull)
    return places


def _laid_out(graph: Sparse) -> Floats:
    """From -1 to 1, with the long side as `x`."""
    count = graph.shape[0]
    if count < 3:
        return np.eye(2, k=-1)[:count]
    places = _scaled_from_pivots(graph)
    if count <= _MOST_REFINED:
        is_feeder = graph.nnz / 2 < _NEARLY_RADIAL * count
        places = (_with_least_stress if is_feeder else _refined)(graph, places)
    places -= places.mean(axis=0)
    places = places @ np.linalg.svd(places, full_matrices=False)[2].T
    return np.asarray((places / np.abs(places).max()).round(5))


def _refined(graph: Sparse, places: Floats) -> Floats:
    """By Kamada and Kawai's method if the network is small, and else Fruchterman and Reingold's."""
    import rustworkx  # Only a page needs it, and a round does not.

    count, size = len(places), np.abs(places).max()
    joined = rustworkx.PyGraph[int, None]()
    joined.add_nodes_from(range(count))
    joined.add_edges_from_no_data(list(zip(*sparse.triu(graph).nonzero(), strict=True)))
    if count <= _SMALL:
        start = {k: (x, y) for k, (x, y) in enumerate(places.tolist())}
        found = rustworkx.kamada_kawai_layout(joined, start, max_outer=10 * count)
    else:
        start = {k: (x, y) for k, (x, y) in enumerate((places / size).tolist())}
        found = rustworkx.spring_layout(
            joined, start, k=0.6 / size, repulsive_exponent=3, num_iter=60, seed=0
        )
    return np.array([found[k] for k in range(count)])


def _with_least_stress(graph: Sparse, places: Floats) -> Floats:
    """Kamada and Kawai's aim by majorisation, as in Gansner, Koren and North.

    The library's methods leave a feeder's long laterals tangled.
    """
    hops = shortest_path(graph).astype(np.float32)
    np.fill_diagonal(hops, np.inf)
    weights = hops**-2
    for _ in range(_STRESS_STEPS):
        push = 1 / (hops * (cdist(places, places) + 1e-9))
        wanted = weights @ places + push.sum(axis=1, keepdims=True) * places - push @ places
        places = wanted / weights.sum(axis=1, keepdims=True)
    return places


def _scaled_from_pivots(graph: Sparse) -> Floats:
    """Brandes and Pich's Pivot MDS, in which a branch is about 1 long.

    Buses that hang on the same one would coincide, so each is moved a little.
    """
    hops = [shortest_path(graph, indices=0)]
    while len(hops) < min(_PIVOTS, graph.shape[0]):
        hops.append(shortest_path(graph, indices=np.min(hops, axis=0).argmax()))
    squared = np.square(hops).T
    squared -= squared.mean(axis=0)
    squared -= squared.mean(axis=1, keepdims=True)
    axes, sizes, _ = np.linalg.svd(squared, full_matrices=False)
    places, (start, end) = axes[:, :2] * np.sqrt(sizes[:2]), graph.nonzero()
    places /= np.linalg.norm(places[start] - places[end], axis=1).mean()
    return np.asarray(places + np.random.default_rng(0).normal(0, 0.2, places.shape))
