"""Array types, and the Hermitian algebra of stacks of matrices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

RealArray = NDArray[np.floating[Any]]
ComplexArray = NDArray[np.complexfloating[Any, Any]]
IntArray = NDArray[np.int64]
Array = NDArray[Any]  # real where time reversal allows, else complex


def adjoint(matrices: Array) -> Array:
    """Return A† for each matrix of a stack."""
    return matrices.conj().swapaxes(-1, -2)


def hermitian_part(matrices: Array) -> Array:
    """Return (A + A†)/2."""
    return np.asarray((matrices + adjoint(matrices)) / 2)


def antihermitian_part(matrices: Array) -> Array:
    """Return the Hermitian matrix (A − A†)/2i."""
    return np.asarray((matrices - adjoint(matrices)) * -0.5j)


def generalized_eigh(matrices: Array, metrics: Array) -> tuple[RealArray, Array]:
    """Solve A c = e B c with c†Bc = 1 for stacks of small matrices, which SciPy would loop over."""
    inverse = np.linalg.inv(np.linalg.cholesky(metrics))
    values, vectors = np.linalg.eigh(inverse @ matrices @ adjoint(inverse))
    return values, adjoint(inverse) @ vectors


def matrix_power(matrices: Array, exponent: float) -> Array:
    """Return a power of each positive matrix of a stack. Rounding below zero is dropped."""
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray((vectors * values.clip(0)[..., None, :] ** exponent) @ adjoint(vectors))
