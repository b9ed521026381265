"""Minimising J = ½ (x − x_b)ᵀ B⁻¹ (x − x_b) + ½ |W (H (x − x_b) − d)|².

Here d is the innovation, y − H x_b, and W whitens: Wᵀ W = R⁻¹. The whitened responses W H are called G.
The closed form is worked out among the unknowns or among the observations, and 4D-Var iterates.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, cg

from ..errors import GelcaError, warn
from ..utils.clock import Progress
from .covariances import Covariance, Dense, Lowered, batches
from .whitening import Whitening

_TOLERANCE = 1e-5  # of the first gradient
_ROWS_IN_CACHE = 128  # so few that their copies stay in the processor's cache
_ROUNDING = 1e-4  # singular values below this share of the largest are rounding


class Solution(NamedTuple):
    change: np.ndarray  # x − x_b, [unknown]
    covariance: Covariance
    degrees_of_freedom: float  # for signal, of all the unknowns: the trace of the averaging kernel
    iterations: int = 0
    pull: np.ndarray | None = None  # of any bounds: B⁻¹ (x − x_b) less Gᵀ times the whitened residual


def _plus_identity_factored(matrix: np.ndarray) -> np.ndarray:
    """Return the lower Cholesky factor of I + a symmetric matrix, which is overwritten."""
    matrix[np.diag_indices_from(matrix)] += 1
    # LAPACK works in place on the transpose, which is the same matrix in Fortran's order.
    factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise GelcaError(
            "The errors of the prior and of the observations differ too much in size to be solved for, or "
            "B is no covariance. Check both."
        )
    return factor


def _inverse_from(factor: np.ndarray) -> np.ndarray:
    """Return the inverse of the matrix whose lower Cholesky factor this is. The factor is overwritten."""
    inverse, _ = lapack.dpotri(factor, lower=True, overwrite_c=True)
    size = len(inverse)
    for some in batches(size, size):  # only the lower triangle is filled
        square = inverse[some, some]
        inverse[some, some] = np.tril(square) + np.tril(square, -1).T
        inverse[some, some.stop :] = inverse[some.stop :, some].T
    return inverse.T


def _times_transpose(matrix: np.ndarray, operator: LinearOperator) -> np.ndarray:
    """Return (matrix operatorᵀ)ᵀ, a few rows at a time."""
    product = np.empty((operator.shape[0], len(matrix)))
    for some in batches(len(matrix), max(operator.shape), most=_ROWS_IN_CACHE):
        product[:, some] = operator.matmat(np.ascontiguousarray(matrix[some].T))
    return product


def _information(
    responses: sparse.csr_array, whitening: Whitening, innovation: np.ndarray, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """Return Gᵀ G and Gᵀ W d. G is never whole in memory."""
    size = responses.shape[1]
    whitened_innovation = whitening @ innovation
    information = np.zeros((size, size))
    gradient = np.zeros(size)
    for rows, columns, block in whitening.blocks_of(responses):
        progress("closed form", rows.start / whitened_innovation.size)
        if columns.size == size:
            information += block.T @ block
        else:
            information[np.ix_(columns, columns)] += block.T @ block
        gradient[columns] += whitened_innovation[rows] @ block
    return information, gradient


def among_unknowns(
    responses: sparse.csr_array,
    prior: Covariance,
    whitening: Whitening,
    innovation: np.ndarray,
    progress: Progress,
) -> Solution:
    """Solve by the posterior covariance L (I + Lᵀ Gᵀ G L)⁻¹ Lᵀ, where B = L Lᵀ.

    Each step gives up the matrix before it, so that no more than two are in memory.
    """
    root = prior.root
    matrix, gradient = _information(responses, whitening, innovation, progress)
    matrix = _times_transpose(matrix, root.H)
    matrix = _times_transpose(matrix, root.H)
    matrix = _inverse_from(_plus_identity_factored(matrix))
    degrees_of_freedom = len(matrix) - matrix.trace()
    change = root @ (matrix @ root.rmatvec(gradient))
    matrix = _times_transpose(matrix, root)
    matrix = _times_transpose(matrix, root)
    progress("closed form", 1.0)
    return Solution(change, Dense(matrix), float(degrees_of_freedom))


def among_observations(
    responses: sparse.csr_array,
    prior: Covariance,
    whitening: Whitening,
    innovation: np.ndarray,
    progress: Progress,
) -> Solution:
    """Solve by the gain B Gᵀ (I + G B Gᵀ)⁻¹. That needs no root of B, only products with it."""
    progress("closed form", 0.0)
    whitened = np.zeros((whitening.shape[0], responses.shape[1]))  # G
    for rows, columns, block in whitening.blocks_of(responses):
        whitened[rows, columns] = block
    spread = _times_transpose(whitened, prior).T  # G B
    factor = _plus_identity_factored(spread @ whitened.T)
    del whitened
    removed = linalg.solve_triangular(factor, spread, lower=True, overwrite_b=True, check_finite=False)
    change = linalg.solve_triangular(factor, whitening @ innovation, lower=True) @ removed
    inverse_factor, _ = lapack.dtrtri(factor, lower=True, overwrite_c=True)
    degrees_of_freedom = len(factor) - np.einsum("ij,ij->", inverse_factor, inverse_factor)
    progress("closed form", 1.0)
    return Solution(change, Lowered(prior, removed), float(degrees_of_freedom))


def _explored_spectrum(
    forward_runs: list[np.ndarray], adjoint_runs: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the right singular vectors and the singular values of S, from S p and SᵀS p for some vectors p.

    This is Nyström's approximation of SᵀS. It never exceeds the true SᵀS, so the errors that follow from it
    are upper bounds.
    """
    _, lengths, mixtures = np.linalg.svd(np.transpose(forward_runs), full_matrices=False)
    is_resolved = lengths > _ROUNDING * lengths[0]
    to_orthonormal = mixtures[is_resolved].T / lengths[is_resolved]  # [iteration, direction]
    root = np.transpose(adjoint_runs) @ to_orthonormal  # times its transpose, this approximates SᵀS
    directions, singular_values, _ = np.linalg.svd(root, full_matrices=False)
    return directions, singular_values


def variational(
    responses: LinearOperator,
    prior: Covariance,
    whitening: Whitening,
    innovation: np.ndarray,
    iterations: int,
    progress: Progress,
) -> Solution:
    """Solve by 4D-Var, with conjugate gradients. Each iteration is a forward run and an adjoint run.

    The control vector is χ, with x − x_b = L χ. The system S is G L.
    """
    system = whitening @ responses @ prior.root
    size = system.shape[1]
    forward_runs: list[np.ndarray] = []  # S p, for each search direction p of unit length
    adjoint_runs: list[np.ndarray] = []  # SᵀS p

    def times_hessian(direction: np.ndarray) -> np.ndarray:
        """Return (I + SᵀS) p, and keep both runs for the posterior errors."""
        progress("4D-Var", len(forward_runs) / iterations)
        forward = system.matvec(direction)
        adjoint = system.rmatvec(forward)
        length = np.linalg.norm(direction)
        forward_runs.append(forward / length)
        adjoint_runs.append(adjoint / length)
        return direction + adjoint

    hessian = LinearOperator((size, size), times_hessian, dtype=np.float64)
    steepest_descent = system.rmatvec(whitening @ innovation)
    best, unfinished = cg(hessian, steepest_descent, rtol=_TOLERANCE, maxiter=iterations)
    progress("4D-Var", 1.0)
    if unfinished:
        warn(f"4D-Var has not converged in {iterations} iterations. Allow more.", stacklevel=5)
    if not forward_runs:
        return Solution(np.zeros(prior.size), prior, 0.0)
    directions, singular_values = _explored_spectrum(forward_runs, adjoint_runs)
    gain = singular_values**2 / (
        1 + singular_values**2
    )  # the share of the variance removed in each direction
    removed = (prior.root @ (directions * np.sqrt(gain))).T
    return Solution(prior.root @ best, Lowered(prior, removed), float(gain.sum()), len(forward_runs))
