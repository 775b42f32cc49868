"""The linear part of an AC network, as maps from what its ports drive to any of its phasors."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import splu

from tieline.arrays import Bools, Complexes, Floats, Ints, Sparse
from tieline.errors import InputError
from tieline_dso.model.physics.ac import kernels
from tieline_dso.model.physics.ac.kernels import LANES, Rows, Sweep

_LINE = 8  # numbers
_DENSE_GAIN = (
    1.5  # A full matrix replaces the sparse factors if it has this many times fewer entries.
)


class LinearNetwork:
    """The nodes' voltages are `unloaded * E + Z @ injected @ x`, with `Z` the inverse of `y_nodes`.

    `x` has a value for each port, of which the last is the source's voltage `E`. Some phasors are a
    matrix over `x` and then over the second term. Keeping that term apart keeps the rounding of a
    stiff source out of the iteration.
    """

    def __init__(self, y_nodes: Sparse, injected: Sparse, supplied: Complexes) -> None:
        """`supplied` are the currents into the nodes, for a source of 1 pu."""
        try:
            self.factors = splu(
                sparse.csc_array(y_nodes, dtype=complex),
                "MMD_AT_PLUS_A",
                0.01,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            raise InputError("the network's flows are not determined: it resonates") from None
        self._injected, self.ports = sparse.csr_array(injected), injected.shape[1]
        self.unloaded: Complexes = self.factors.solve(supplied.astype(complex))

    def phasors(
        self, by_node: Sparse, by_port: Sparse | None = None, by_source: Complexes | float = 0.0
    ) -> Sparse:
        """`by_node @ V + by_port @ x + by_source * E`, in the form above."""
        count = by_node.shape[0]
        source = (
            by_node @ self.unloaded + by_source,
            (np.arange(count), np.full(count, self.ports - 1)),
        )
        direct = sparse.csr_array(source, (count, self.ports))
        return sparse.hstack(
            [direct if by_port is None else direct + by_port, by_node], format="csr"
        )

    def map_to(self, phasors: Sparse) -> "LinearMap":
        """Its rows are the two triangular solves, and then the phasors."""
        lower, upper, nodes = self.factors.L, self.factors.U, self.unloaded.size
        back = np.arange(nodes)[::-1]  # The second solve goes from the last row to the first.
        scale = sparse.diags_array(1 / upper.diagonal()).tocsr()
        by_port, by_node = phasors[:, : self.ports], phasors[:, self.ports :]
        blocks = [
            [self._injected[self.factors.perm_r.argsort()], -sparse.tril(lower, -1), None],
            [None, scale[back], -(scale @ sparse.triu(upper, 1)).tocsr()[back][:, back]],
            [by_port, None, by_node[:, self.factors.perm_c.argsort()[back]]],
        ]
        return LinearMap(sparse.block_array(blocks, format="csr"), self.ports, phasors.shape[0])


class LinearMap:
    """`forward` takes the ports to some phasors, and `backward` is its transpose.

    Each row of `rows` is a sum over the inputs and the rows before it. The last are the outputs.
    """

    def __init__(self, rows: Sparse, inputs: int, outputs: int) -> None:
        size = inputs + rows.shape[0]
        whole = sparse.vstack([sparse.csr_array((inputs, rows.shape[1])), rows], format="csr")
        whole.resize(size, size)
        whole.eliminate_zeros()
        ends = np.r_[:inputs, size - outputs : size]
        is_used = _reached(whole, np.arange(size - outputs, size)) & _reached(
            whole.T, np.arange(inputs)
        )
        is_used[ends] = True
        self._use(whole[is_used][:, is_used], inputs, outputs)
        if _DENSE_GAIN * inputs * outputs < self.forward.values.size:
            dense = sparse.csr_array(self(np.eye(inputs, dtype=complex)).T)
            corner = sparse.csr_array((inputs, outputs))
            self._use(
                sparse.block_array([[None, corner], [dense, None]], format="csr"), inputs, outputs
            )

    def _use(self, whole: Sparse, inputs: int, outputs: int) -> None:
        self.size = size = whole.shape[0]
        turned = np.r_[size - outputs : size, size - outputs - 1 : inputs - 1 : -1, :inputs]
        self.forward = _sweep(whole[inputs:], inputs, outputs)
        self.backward = _sweep(whole.T.tocsr()[turned[outputs:]][:, turned], outputs, inputs)

    def __call__(self, x: Complexes) -> Complexes:
        phasors = np.empty((len(x), self.forward.outputs), complex)
        kernels.apply(self.forward, np.ascontiguousarray(x), work_rows(self.size), phasors)
        return phasors


def rows_of(matrix: Sparse) -> Rows:
    matrix = sparse.csr_array(matrix)
    return Rows(
        matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data.astype(float)
    )


def _sweep(rows: Sparse, inputs: int, outputs: int) -> Sweep:
    """Padded with entries of 0 for the first input."""
    counts = np.diff(rows.indptr).astype(np.int64)
    starts = np.append(0, np.maximum(counts + counts % 2, 2).cumsum())
    places = np.arange(rows.nnz) + (starts[:-1] - rows.indptr[:-1]).repeat(counts)
    columns, values = np.zeros(starts[-1], np.int64), np.zeros(starts[-1], complex)
    columns[places], values[places] = rows.indices, rows.data
    return Sweep(starts, columns, values, int(inputs), int(outputs))


def work_rows(rows: int) -> Floats:
    """Room for a kernel to work in. It starts on a cache line, which is faster."""
    room = np.empty(rows * 2 * LANES + _LINE)
    first = -room.ctypes.data // room.itemsize % _LINE
    return room[first : first + rows * 2 * LANES].reshape(rows, 2, LANES)


def _reached(graph: Sparse, starts: Ints) -> Bools:
    """From any of the starts, along the entries of each row."""
    size, links = graph.shape[0], graph.tocoo()
    ends = np.r_[links.row, np.full(starts.size, size)], np.r_[links.col, starts]
    rooted = sparse.csr_array((np.ones(ends[0].size), ends), (size + 1, size + 1))
    return np.isin(np.arange(size), breadth_first_order(rooted, size, return_predecessors=False))
