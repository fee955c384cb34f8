"""The steps of a Hermitian eigensolve, without the eigenvectors that nobody reads.

SciPy's Python wrappers hold the interpreter lock, so k-points could not run on threads. The same
routines are called here through the pointers that SciPy publishes for compiled code.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_lapack

from newns.arrays import Array, RealArray

_REAL_NAMES = {"hegst": "sygst", "hetrd": "sytrd", "unmtr": "ormtr"}
_BLOCK = 64  # columns of workspace for the blocked algorithms


@cache
def _routine(name: str, arguments: int) -> Any:
    capsule = cython_lapack.__pyx_capi__[name]
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
        ("PyCapsule_GetName", ctypes.pythonapi)
    )
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    signature = get_name(capsule)
    if signature.count(b",") + 1 != arguments or not signature.endswith(b" int *)"):
        raise RuntimeError(f"SciPy's {name} has an unexpected signature: {signature.decode()}")
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(get_pointer(capsule, signature))


def _call(name: str, like: Array, *arguments: Any) -> None:
    name = f"z{name}" if np.iscomplexobj(like) else f"d{_REAL_NAMES.get(name, name)}"
    info = ctypes.c_int()
    pointers = [
        a.ctypes
        if isinstance(a, np.ndarray)
        else a
        if isinstance(a, bytes)
        else ctypes.byref(ctypes.c_int(a))
        for a in arguments
    ]
    _routine(name, len(pointers) + 1)(*pointers, ctypes.byref(info))
    if info.value:
        raise np.linalg.LinAlgError(f"{name} failed with code {info.value}")


def cholesky(overlap: Array) -> tuple[Array, float]:
    """Return L of S = LL†, valid in its lower triangle, and an estimate of S's least eigenvalue."""
    factor, n = np.array(overlap, order="F"), len(overlap)
    _call("potrf", factor, b"L", n, factor, n)
    least = np.zeros(1)
    work = np.empty(3 * n, factor.dtype)
    _call("pocon", factor, b"L", n, factor, n, np.ones(1), least, work, np.empty(n))
    return factor, float(least[0])


def orthonormalized(hamiltonian: Array, factor: Array) -> Array:
    """Return L⁻¹HL⁻†, valid in its lower triangle."""
    matrix, n = np.array(hamiltonian, factor.dtype, order="F"), len(factor)
    _call("hegst", matrix, 1, b"L", n, matrix, n, factor, n)
    return matrix


def spectrum_seen_by(lower: Array, probes: Array) -> tuple[RealArray, Array]:
    """Return the eigenvalues of a Hermitian matrix and, as rows, B†y for each eigenvector y.

    Only the few columns of B = `probes` are taken to the tridiagonal basis, in place of all the
    eigenvectors being taken back from it. `lower` may be overwritten.
    """
    matrix, n = np.asfortranarray(lower), len(lower)
    seen, m = np.array(probes, matrix.dtype, order="F"), probes.shape[1]
    levels, off_diagonal, reflectors = np.empty(n), np.empty(n), np.empty(n, matrix.dtype)
    work = np.empty(_BLOCK * (max(n, m) + 2 * _BLOCK), matrix.dtype)
    _call("hetrd", matrix, b"L", n, matrix, n, levels, off_diagonal, reflectors, work, len(work))
    adjoint = b"C" if np.iscomplexobj(matrix) else b"T"
    _call(
        "unmtr", matrix, b"L", b"L", adjoint, n, m, matrix, n, reflectors, seen, n, work, len(work)
    )
    vectors = np.empty((n, n), order="F")
    work, indices = np.empty(1 + 4 * n + n * n), np.empty(3 + 5 * n, np.intc)
    _call(
        "stedc",
        levels,
        b"I",
        n,
        levels,
        off_diagonal,
        vectors,
        n,
        work,
        len(work),
        indices,
        len(indices),
    )
    rows = np.ascontiguousarray(seen.conj()).view(float)
    return levels, (vectors.T @ rows).view(matrix.dtype)
