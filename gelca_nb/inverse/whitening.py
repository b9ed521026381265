"""W [used observation, observation], with Wᵀ W = R⁻¹. It makes the observations' errors independent."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator

from ..errors import GelcaError
from ..kernels.whitening import filter_gains, innovations, innovations_adjoint
from ..utils.limits import require_memory
from .covariances import Covariance, FromRoot, row_blocks, touched_columns

_FORGOTTEN = 1e-12  # of a column's largest response; a filter's state below that changes nothing
_BYTES_PER_VALUE = 8


class Processes(NamedTuple):
    """Errors as `kernels.whitening` takes them. Their rows are the used observations, in `order`."""

    order: np.ndarray
    independent_variance: np.ndarray
    loading: np.ndarray  # [used observation, process]
    memory: np.ndarray  # likewise


class Block(NamedTuple):
    """Some rows of a whitened matrix, in the only columns that are not zero there."""

    rows: slice
    columns: np.ndarray
    values: np.ndarray


class Whitening(LinearOperator):
    """Subclasses give `_matmat` and `_rmatmat`. `order` holds the numbers of the used observations."""

    def __init__(self, order: np.ndarray, observations: int) -> None:
        self.order = order
        super().__init__(np.float64, (order.size, observations))

    def _rmatvec(self, vector: np.ndarray) -> np.ndarray:
        return self._rmatmat(vector.reshape(-1, 1))

    def _at_all(self, at_used: np.ndarray) -> np.ndarray:
        at_all = np.zeros((self.shape[1], at_used.shape[1]))
        at_all[self.order] = at_used
        return at_all

    def blocks_of(self, matrix: sparse.csr_array) -> Iterator[Block]:
        """Yield W times a sparse matrix."""
        columns = touched_columns(matrix)
        yield Block(slice(0, self.shape[0]), columns, self @ matrix[:, columns].toarray())


class Filter(Whitening):
    """Whitens sums of Markov processes by a Kalman filter, in time linear in the number of observations."""

    def __init__(self, processes: Processes, observations: int) -> None:
        self._loading = processes.loading
        self._memory = processes.memory
        # This variance is that of each observation's error, given all those before it.
        self._gain, variance = filter_gains(processes.independent_variance, self._loading, self._memory)
        self._scale = variance[:, None] ** -0.5
        self.log_determinant = float(np.log(variance).sum())  # of R
        super().__init__(processes.order, observations)

    def _whiten(self, rows: slice, values: np.ndarray, state: np.ndarray) -> np.ndarray:
        """Whiten some rows in place, and take the filter's state to their end."""
        innovations(values, state, self._loading[rows], self._memory[rows], self._gain[rows])
        values *= self._scale[rows]
        return values

    def of_used(self, values: np.ndarray) -> np.ndarray:
        """Return W times values whose rows are already the used observations in `order`."""
        state = np.zeros((self._loading.shape[1], values.shape[1]))
        return self._whiten(slice(None), np.array(values, np.float64, order="C"), state)

    def _matmat(self, values: np.ndarray) -> np.ndarray:
        return self.of_used(np.asarray(values)[self.order])

    def _rmatmat(self, values: np.ndarray) -> np.ndarray:
        at_used = np.ascontiguousarray(self._scale * values)
        innovations_adjoint(at_used, self._loading, self._memory, self._gain)  # in place
        return self._at_all(at_used)

    def blocks_of(self, matrix: sparse.csr_array) -> Iterator[Block]:
        """Yield W times a sparse matrix. A column stays in the blocks until the filter has forgotten it."""
        state = np.zeros((self._loading.shape[1], matrix.shape[1]))
        largest = np.zeros(matrix.shape[1])  # so far, of each column's whitened values
        for rows, part in row_blocks(matrix, self.order):
            is_remembered = (np.abs(state) > _FORGOTTEN * largest).any(axis=0)
            state[:, ~is_remembered] = 0
            columns = np.union1d(touched_columns(part), np.flatnonzero(is_remembered))
            own_state = np.ascontiguousarray(state[:, columns])
            values = self._whiten(rows, np.ascontiguousarray(part[:, columns].toarray()), own_state)
            state[:, columns] = own_state
            largest[columns] = np.maximum(largest[columns], np.abs(values).max(axis=0))
            yield Block(rows, columns, values)


class _ByMatrix(Whitening):
    def __init__(self, covariance: np.ndarray, order: np.ndarray, observations: int) -> None:
        try:
            self._factor = linalg.cholesky(covariance, lower=True, overwrite_a=True)
        except linalg.LinAlgError:
            raise GelcaError(
                "R is singular, or is no covariance. Give each observation some error of its own."
            ) from None
        super().__init__(order, observations)

    def _matmat(self, values: np.ndarray) -> np.ndarray:
        return linalg.solve_triangular(self._factor, np.asarray(values)[self.order], lower=True)

    def _rmatmat(self, values: np.ndarray) -> np.ndarray:
        return self._at_all(linalg.solve_triangular(self._factor, values, lower=True, trans="T"))


def whitening_of(covariance: Covariance, is_given: np.ndarray, used: np.ndarray) -> Whitening:
    """Return W for a user's own R, which `is_given` for the used observations, and perhaps for others."""
    order = np.flatnonzero(used)
    among_given = np.flatnonzero(used[is_given])
    if isinstance(covariance, FromRoot):  # it was given as a diagonal
        variances = covariance.variances[among_given]
        if not variances.all():
            raise GelcaError("R has variances that are zero. Give each observation some error of its own.")
        no_process = np.zeros((order.size, 0))
        return Filter(Processes(order, variances, no_process, no_process), used.size)
    needed_bytes = 3 * _BYTES_PER_VALUE * order.size**2
    require_memory(needed_bytes, f"R of {order.size:,} observations", "Give its diagonal, or gelca.Errors.")
    chosen = sparse.eye_array(covariance.size, format="csr")[among_given]
    return _ByMatrix(covariance.of(chosen), order, used.size)
