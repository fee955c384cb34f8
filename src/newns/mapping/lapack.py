"""The steps of a Hermitian eigensolve, without the eigenvectors that nobody reads.

SciPy's Python wrappers hold the interpreter lock, so k-points could not run on threads. The same
routines are called here through the pointers that SciPy publishes for compiled code. Should
those move, plain SciPy takes over.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_lapack, eigh, solve_triangular

from newns.arrays import Array, RealArray

_REAL_NAMES = {"hegst": "sygst", "hetrd": "sytrd", "unmtr": "ormtr"}
_ARGUMENTS = dict(potrf=5, pocon=9, hegst=8, hetrd=10, unmtr=13, trtrs=10)  # noqa: C408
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


@cache
def _reachable() -> bool:
    """Whether every routine is where, and as, this module expects it."""
    try:
        _routine("dstedc", 11)
        for name, count in _ARGUMENTS.items():
            _routine(f"z{name}", count)
            _routine(f"d{_REAL_NAMES.get(name, name)}", count)
    except (AttributeError, LookupError, RuntimeError, ValueError):
        return False
    return True


def _call(name: str, like: Array, *arguments: Any) -> None:
    name = f"z{name}" if np.iscomplexobj(like) else f"d{_REAL_NAMES.get(name, name)}"
    info = ctypes.c_int()
    values = (a.ctypes if isinstance(a, np.ndarray) else a for a in arguments)
    pointers = [ctypes.byref(ctypes.c_int(a)) if isinstance(a, int) else a for a in values]
    _routine(name, len(pointers) + 1)(*pointers, ctypes.byref(info))
    if info.value:
        raise np.linalg.LinAlgError(f"{name} failed with code {info.value}")


def cholesky(overlap: Array) -> tuple[Array, float]:
    """Return L of S = LL†, valid in its lower triangle, and an estimate of S's least eigenvalue."""
    if not _reachable():
        return np.linalg.cholesky(overlap), float(eigh(overlap, eigvals_only=True)[0])
    factor, n = np.array(overlap, order="F"), len(overlap)
    _call("potrf", factor, b"L", n, factor, n)
    least = np.zeros(1)
    work = np.empty(3 * n, factor.dtype)
    _call("pocon", factor, b"L", n, factor, n, np.ones(1), least, work, np.empty(n))
    return factor, float(least[0])


def solve_lower(factor: Array, columns: Array) -> Array:
    """Return L⁻¹B."""
    if not _reachable():
        return np.asarray(solve_triangular(factor, columns, lower=True))
    solved, (n, m) = np.array(columns, factor.dtype, order="F"), columns.shape
    _call("trtrs", factor, b"L", b"N", b"N", n, m, factor, n, solved, n)
    return solved


def orthonormalized(hamiltonian: Array, factor: Array) -> Array:
    """Return L⁻¹HL⁻†, valid in its lower triangle."""
    if not _reachable():
        return solve_lower(factor, solve_lower(factor, hamiltonian).conj().T)
    matrix, n = np.array(hamiltonian, factor.dtype, order="F"), len(factor)
    _call("hegst", matrix, 1, b"L", n, matrix, n, factor, n)
    return matrix


def spectrum_seen_by(lower: Array, probes: Array) -> tuple[RealArray, Array]:
    """Return the eigenvalues of a Hermitian matrix and, as rows, B†y for each eigenvector y.

    Only the few columns of B = `probes` are taken to the tridiagonal basis, in place of all the
    eigenvectors being taken back from it. `lower` may be overwritten.
    """
    if not _reachable():
        levels, vectors = eigh(lower)
        return levels, vectors.T @ probes.conj()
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
    workspace = (work, len(work), indices, len(indices))
    _call("stedc", levels, b"I", n, levels, off_diagonal, vectors, n, *workspace)
    rows = np.ascontiguousarray(seen.conj()).view(float)
    return levels, (vectors.T @ rows).view(matrix.dtype)
