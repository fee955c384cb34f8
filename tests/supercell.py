"""The decomposition of Δ by brute force: build the supercell and diagonalise its bath."""

import numpy as np
from crystals import supercell
from scipy.linalg import eigh


def bath(calc, adsorbate, mesh, *, spin=0, lateral=True, scheme="fix-surface"):
    """Return the bath's rows in the supercell, and its energies, couplings and Löwdin vectors."""
    h, s = supercell(calc, tuple(mesh))
    h = h[spin]
    molecules = np.tile(np.isin(calc.orbitals.atom, adsorbate), np.prod(mesh))
    if scheme == "fix-adsorbate":
        change = np.eye(len(s), dtype=s.dtype)
        change[np.ix_(molecules, ~molecules)] = -np.linalg.solve(
            s[molecules][:, molecules], s[molecules][:, ~molecules]
        )
        h, s = (change.conj().T @ matrix @ change for matrix in (h, s))
    home = calc.orbitals.on_atoms(adsorbate)
    rows = np.delete(np.arange(len(s)), home) if lateral else np.flatnonzero(~molecules)
    energies, vectors = eigh(h[np.ix_(rows, rows)], s[np.ix_(rows, rows)])
    couplings = h[np.ix_(home, rows)] @ vectors - s[np.ix_(home, rows)] @ vectors * energies
    norms, axes = eigh(s[np.ix_(rows, rows)], driver="evd")
    return rows, energies, couplings, (axes * np.sqrt(norms)) @ (axes.conj().T @ vectors)


def part(states, projected, energies, broadening):
    """Return Δ of the orbitals whose components of the Löwdin vectors are `projected`."""
    _, levels, couplings, _ = states
    total = 0
    for same in np.split(np.arange(len(levels)), np.flatnonzero(np.diff(levels) > 1e-6) + 1):
        amplitudes = couplings[:, same] @ projected[:, same].conj().T
        lorentzian = broadening / ((np.asarray(energies) - levels[same[0]]) ** 2 + broadening**2)
        total = total + lorentzian[:, None, None] * (amplitudes @ amplitudes.conj().T)
    return total
