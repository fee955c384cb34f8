"""The poles at one k-point.

With the fixed orbitals first, the Cholesky factor L of S is their Gram–Schmidt
orthogonalisation. Its adsorbate block then gives S_eff = L_aa L_aa† in either scheme, and
L⁻¹HL⁻† is the Anderson–Newns Hamiltonian in an orthonormal basis.
"""

from dataclasses import dataclass

import numpy as np

from newns.arrays import Array, ComplexArray, IntArray, RealArray, adjoint
from newns.mapping import lapack

COUNTING_WINDOW = 0.15  # eV on each side of E_F, to allow for the DFT run's smearing


@dataclass(frozen=True, eq=False)
class KPoint:
    """Poles of G (with lateral interaction) or of Σ (without), and what the checks need.

    Attributes:
        energies: (spin, poles).
        amplitudes: (spin, poles, n).
        h_eff: (spin, n, n).
        s_eff: (spin, n, n).
        states_below: the number of states below E_F ∓ COUNTING_WINDOW, (spin, 2).
        least_overlap: an estimate of the least eigenvalue of S(k).
    """

    energies: RealArray
    amplitudes: Array
    h_eff: Array
    s_eff: Array
    states_below: IntArray
    least_overlap: float


def solve_kpoint(
    hamiltonian: ComplexArray, overlap: ComplexArray, *, rows: IntArray, scheme: str, lateral: bool
) -> KPoint:
    """Find the poles that the adsorbate's orbitals `rows` see, for H of shape (spin, N, N)."""
    size, count = len(overlap), len(rows)
    others = np.delete(np.arange(size), rows)
    if scheme == "fix-surface":
        order, a, s = np.r_[others, rows], slice(size - count, None), slice(size - count)
    else:
        order, a, s = np.r_[rows, others], slice(count), slice(count, None)
    real = not (overlap.imag.any() or hamiltonian.imag.any())

    def arranged(matrix: Array) -> Array:
        # The transpose of a Hermitian matrix's conjugate is itself, in LAPACK's memory order.
        matrix = matrix.real if real else matrix.conj()
        return (matrix if np.all(np.diff(order) == 1) else matrix[order][:, order]).T

    factor, least = lapack.cholesky(arranged(overlap))
    own = np.tril(factor[a, a])
    window = np.array([-COUNTING_WINDOW, COUNTING_WINDOW])
    spins = []
    for matrix in hamiltonian:
        lower = lapack.orthonormalized(arranged(matrix), factor)
        block = np.tril(lower[a, a]) + adjoint(np.tril(lower[a, a], -1))
        if lateral:
            probes = np.zeros((size, count), lower.dtype)
            probes[a] = np.linalg.inv(own)
            energies, amplitudes = lapack.spectrum_seen_by(lower, probes)
            below = np.searchsorted(energies, window)
        else:
            coupling = adjoint(lower[a, s]) if scheme == "fix-surface" else lower[s, a]
            energies, couplings = lapack.spectrum_seen_by(lower[s, s], coupling)
            amplitudes = couplings @ own.T
            below = np.array([_states_below(e, block, energies, couplings) for e in window])
        spins.append((energies, amplitudes, own @ block @ adjoint(own), own @ adjoint(own), below))
    energies, amplitudes, h_eff, s_eff, below = map(np.array, zip(*spins, strict=True))
    return KPoint(energies, amplitudes, h_eff, s_eff, below, least)


def _states_below(energy: float, block: Array, bath: RealArray, couplings: Array) -> int:
    """Count by inertia: the bath's states, plus those of its Schur complement."""
    gaps = np.where(bath == energy, 1e-12, energy - bath)
    dressed = block + (couplings.T / gaps) @ couplings.conj()
    return int(np.sum(gaps > 0) + np.sum(np.linalg.eigvalsh(dressed) < energy))
