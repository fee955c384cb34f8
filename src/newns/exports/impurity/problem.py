"""A model with its interaction and double counting."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from newns.arrays import Array, RealArray, adjoint
from newns.errors import InputError, warn
from newns.exports.impurity.double_counting import NONE, DoubleCounting, Term, find_rule
from newns.exports.impurity.interaction import Interaction
from newns.landscape.finite.discretize import discretize
from newns.model.model import Model
from newns.model.spin_average import orthonormal, spin_averaged
from newns.observables.electrons.occupation import density_matrix
from newns.observables.frame import require_model


@dataclass(frozen=True, eq=False)
class Impurity:
    """H = Σ h_ij c†_i c_j + ½ Σ (ij|kl) c†_i c†_k c_l c_j + the bath, in orthonormal orbitals.

    Get one from `newns.impurity`. Energies are in eV from the Fermi level.

    Attributes:
        model: the model without interaction, in those orbitals, after any spin average.
        interaction: its `.integrals` are (ij|kl), and its `.form` is "Slater" or "Kanamori".
        dft_densities: the run's own density matrices in those orbitals, (spin, n, n).
    """

    model: Model
    interaction: Interaction
    rule: DoubleCounting
    dft_densities: Array

    @classmethod
    def of(
        cls,
        model: Model,
        hubbard_u: float,
        hund_j: float = 0.0,
        rule: DoubleCounting = NONE,
        spin_average: bool = False,
    ) -> "Impurity":
        """Add the interaction, without a word on whether it is sensible."""
        own = orthonormal(model, shared=spin_average or bool(hund_j))
        interaction, densities = Interaction.on(own, hubbard_u, hund_j), densities_of(own)
        if spin_average:
            own, densities = spin_averaged(own), densities.mean(axis=0, keepdims=True)
        return cls(own, interaction, rule, densities)

    @property
    def double_counting(self) -> Array:
        """The potential that is taken off the DFT levels, (spin, n, n)."""
        return self._term[0][: self.model.spins]

    @property
    def levels(self) -> Array:
        """The matrix h: the DFT levels less the double counting, (spin, n, n)."""
        return np.asarray(self.model.h_eff - self.double_counting)

    @property
    def constant(self) -> float:
        """What must be added to H so that double counting takes off its energy, not ⟨potential⟩."""
        potentials, energy = self._term
        return float(np.vdot(potentials, self._densities).real) - energy

    @property
    def settings(self) -> dict[str, Any]:
        """The choices behind it, and the electrons that the DFT run has in its orbitals."""
        degeneracy, shifts = 2 // self.model.spins, np.einsum("sii->si", self.double_counting)
        return {
            "interaction": self.interaction.form,
            "hubbard_u_eV": self.interaction.hubbard_u,
            "hund_j_eV": self.interaction.hund_j,
            "double_counting": self.rule.name,
            "double_counting_eV": shifts.real.mean(axis=1).tolist(),
            "dft_electrons": degeneracy * float(np.einsum("sii", self.dft_densities).real.sum()),
        }

    def occupations(self, temperature_K: float = 0.0) -> RealArray:
        """Return each orbital's occupation without interaction or double counting, (spin, n)."""
        return np.asarray(np.einsum("sii->si", densities_of(self.model, temperature_K)).real, float)

    def with_bath(self, size: int, *, window: float | None = None) -> "Impurity":
        """Return the same problem on a finite bath, as `newns.discretize` makes it."""
        return replace(self, model=discretize(self.model, size, window=window))

    def require_real(self, purpose: str) -> None:
        """Refuse complex orbitals, for a solver that cannot take them."""
        if np.iscomplexobj(self.model.h_eff):
            raise InputError(f"this model is complex, and {purpose} must be real. Export to HDF5.")

    @cached_property
    def _densities(self) -> Array:
        densities = densities_of(self.model) if self.rule.own_density else self.dft_densities
        return np.asarray(densities[[0, -1]])

    @cached_property
    def _term(self) -> Term:
        return self.rule.term(self.interaction, self._densities)


def impurity(
    model: Model,
    hubbard_u: float = 0.0,
    hund_j: float = 0.0,
    *,
    double_counting: str | float = "none",
    spin_average: bool = False,
) -> Impurity:
    """Return a model with a repulsion on its orbitals, ready for a correlated solver.

    Args:
        model: best in reference orbitals, and with only the correlated ones kept.
        hubbard_u: U in eV. For orbitals of one atomic p, d or f shell it is Slater's F⁰; for any
            others it is Kanamori's repulsion within one orbital.
        hund_j: J in eV. For a d shell it is (F² + F⁴)/14, with F⁴/F² = 0.625.
        double_counting: what is taken off the DFT levels: "none", "fll" (fully localised limit),
            "amf" (around mean field), "hartree-fock", or a number of eV.
        spin_average: give both spins the mean of a polarised model's H and Σ(z).
    """
    rule = find_rule(double_counting)
    problem = Impurity.of(require_model(model), hubbard_u, hund_j, rule, spin_average)
    warn(*problem.interaction.doubts(), *_doubts(problem))
    return problem


def _doubts(problem: Impurity) -> list[str]:
    model, interaction, doubts = problem.model, problem.interaction, []
    is_atom = model.source is not None and len(model.source.adsorbate) == 1
    if interaction.hund_j and model.size == 1:
        doubts.append("Hund's J does nothing in one orbital. Keep the whole shell, or leave J out.")
    elif interaction.hund_j and is_atom and interaction.form != "Slater":
        doubts.append(
            f"The orbitals ({', '.join(model.labels[:7])}) are not those of one shell, yet all get "
            "the same U and J. Keep one shell, as with --orbitals 3d."
        )
    if interaction.hubbard_u and model.spins == 2 and problem.rule is NONE:
        doubts.append(
            "The polarised levels hold an exchange splitting, which U will add again. "
            "Use --spin-average, or --double-counting."
        )
    return doubts


def densities_of(model: Model, temperature_K: float = 0.0) -> Array:
    """Return ⟨c†_j c_i⟩ of a model in orthonormal orbitals, (spin, n, n)."""
    vectors = model.levels()[1]
    densities = vectors @ density_matrix(model, temperature_K=temperature_K) @ adjoint(vectors)
    return np.asarray(densities if np.iscomplexobj(model.h_eff) else densities.real)
