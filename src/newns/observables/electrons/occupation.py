"""Equilibrium occupations of the adsorbate's orbitals."""

import numpy as np

from newns.arrays import Array, RealArray, hermitian_part
from newns.model.model import Model
from newns.observables.frame import Frame


def density_matrix(model: Model, broadening: float = 0.0, temperature_K: float = 0.0) -> Array:
    """Return ρ = ∫ f(E) PDOS(E) dE, (spin, n, n), in the eigenvectors of (H_eff, S_eff).

    It is summed as ρ = ½ + kT Σ_m [G(iω_m + iε) + G(iω_m + iε)†], so bound states count.
    """
    frame = Frame.of(model)
    rule = frame.rule(broadening, temperature_K)
    summed = np.tensordot(frame.green(1j * rule.frequencies), rule.weights, (1, 0))
    return np.asarray(np.eye(model.size) / 2 + hermitian_part(summed) / np.pi)


def occupations(model: Model, broadening: float = 0.0, temperature_K: float = 0.0) -> RealArray:
    """Return n = ∫ f(E) PDOS(E) dE, (spin, n), for each eigenvector of (H_eff, S_eff).

    Each entry is for one spin, so it lies between 0 and 1. The orbitals are those of
    `model.levels()`. The default is the exact value without broadening, whatever the model's ε.
    """
    diagonal = np.einsum("sii->si", density_matrix(model, broadening, temperature_K))
    return np.asarray(diagonal.real.clip(0, 1), float)
