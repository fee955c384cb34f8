"""A polarised model in orbitals that both spins share, and its mean over the spins."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from newns.arrays import ComplexArray, adjoint, matrix_power
from newns.errors import InputError
from newns.model.model import BLOCKS, Model, turned_blocks
from newns.model.self_energy import Derived, Projected

_SAME_SPAN = 0.3  # of an orbital's coefficients; the spins' radial functions differ by less


@dataclass(frozen=True, eq=False)
class SpinAverage(Derived):
    """(Σ↑ + Σ↓)/2."""

    kind = "spin-average"

    def __call__(self, z: ComplexArray) -> ComplexArray:
        """Return Σ(z)."""
        return np.asarray(self.parent(z).mean(axis=0, keepdims=True), complex)


def orthonormal(model: Model, shared: bool = False) -> Model:
    """Return the same model in Löwdin's orbitals.

    Each spin may have chosen its orbitals for itself, with its own order and signs. `shared`
    turns the second spin's onto the first's, as anything that joins the spins needs.
    """
    vectors = matrix_power(model.s_eff, -0.5)
    if shared and model.spins == 2:
        first = model.basis[0] @ vectors[0]
        nearest = np.linalg.lstsq(model.basis[1], first)[0]
        missed = np.linalg.norm(model.basis[1] @ nearest - first, axis=0)
        if np.any(missed > _SAME_SPAN * np.linalg.norm(first, axis=0)):
            raise InputError(
                "the two spins kept different orbitals. Keep whole shells, or take the orbitals "
                "from the free adsorbate with --reference."
            )
        vectors[1] = nearest @ matrix_power(adjoint(nearest) @ model.s_eff[1] @ nearest, -0.5)
    blocks = turned_blocks(model, vectors)
    return replace(model, self_energy=Projected(model.self_energy, vectors), **blocks)


def spin_averaged(model: Model) -> Model:
    """Return the restricted model whose H and Σ(z) are the two spins' mean, in Löwdin's orbitals.

    That takes out the exchange splitting, which a correlated solver makes for itself.
    """
    if model.spins == 1:
        return model
    both = orthonormal(model, shared=True)
    means: dict[str, Any] = {name: getattr(both, name).mean(0)[None] for name in (*BLOCKS, "basis")}
    settings = {**model.settings, "spin_average": True}
    return replace(both, self_energy=SpinAverage(both.self_energy), settings=settings, **means)
