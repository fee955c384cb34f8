"""The numbers that describe one run among others."""

from dataclasses import dataclass

import numpy as np

from newns.analysis.assumptions.shapes import moments
from newns.analysis.trends.d_band import DBand
from newns.analysis.trends.usual import UsualFit, fit_usual_form
from newns.arrays import IntArray, RealArray, adjoint
from newns.model.model import Model
from newns.observables.electrons.charge import charge, magnetic_moment
from newns.observables.electrons.occupation import density_matrix
from newns.observables.energy import hybridization_energy

_NEAR_FERMI = np.linspace(-1, 1, 81)  # eV


@dataclass(frozen=True, eq=False)
class Entry:
    """One run. Energies are in eV from the Fermi level, and spins are averaged.

    Attributes:
        levels: H_eff/S_eff of each orbital.
        occupations: of each orbital, for one spin.
        near_fermi: each orbital's Δ/S_eff, as the mean over ±1 eV.
        frontier: the places of the frontier orbitals; all of them, without a reference.
        delta: their mean Δ/S_eff at the comparison's energies.
        peak: what that curve has above its median: ∫ dE/π in eV², its mean and its deviation.
        bond_energy: E_hyb less the energy of the same levels, uncoupled.
        usual: the semi-ellipse on the d band that is nearest to Δ.
    """

    name: str
    model: Model
    adsorption_energy: float | None
    levels: RealArray
    occupations: RealArray
    near_fermi: RealArray
    frontier: IntArray
    delta: RealArray
    peak: tuple[float, float | None, float | None]
    d_band: DBand | None
    hybridization_energy: float
    bond_energy: float
    charge: float | None
    moment: float
    usual: UsualFit | None

    @classmethod
    def of(
        cls, name: str, model: Model, energies: RealArray, band: DBand | None, binding: float | None
    ) -> "Entry":
        """Measure a model, given its surface's d band and its adsorption energy."""
        norms = np.einsum("sii->si", model.s_eff).real

        def diagonal(matrices: RealArray) -> RealArray:
            return np.asarray((np.einsum("s...ii->...si", matrices).real / norms).mean(axis=-2))

        free = model.recipe.reference
        frontier = np.flatnonzero(free.frontier if free and any(free.frontier) else norms[0])
        delta = diagonal(model.delta(energies))[:, frontier].mean(axis=1)
        above = (delta - np.median(delta)).clip(0)
        levels, vectors = model.levels()
        held = vectors @ density_matrix(model) @ adjoint(vectors) @ model.s_eff
        energy = hybridization_energy(model)
        return cls(
            name,
            model,
            binding,
            diagonal(model.h_eff),
            np.einsum("sii->si", held).real.mean(axis=0),
            diagonal(model.delta(_NEAR_FERMI)).mean(axis=0),
            frontier,
            delta,
            (float(np.trapezoid(above, energies) / np.pi), *moments(energies, above)),
            band,
            energy,
            energy - 2 * float(levels.clip(max=0).sum(axis=1).mean()),
            charge(model),
            magnetic_moment(model),
            fit_usual_form(model, energies, delta, band) if band else None,
        )

    def descriptors(self) -> dict[str, float | None]:
        """Return the numbers of the whole run, by their names in a table."""
        band, usual = self.d_band, self.usual
        change = usual.energy_change if usual else None
        assumed = None if change is None else self.hybridization_energy + change
        return {
            "E_hyb (eV)": self.hybridization_energy,
            "bond energy (eV)": self.bond_energy,
            "charge (e)": self.charge,
            "moment (μ_B)": self.moment,
            "peak weight (eV²)": self.peak[0],
            "peak centre (eV)": self.peak[1],
            "peak width (eV)": self.peak[2],
            "d-band centre (eV)": band.centre if band else None,
            "d-band width (eV)": band.width if band else None,
            "semi-ellipse V² (eV²)": usual.coupling**2 if usual else None,
            "semi-ellipse E_hyb (eV)": assumed,
        }

    def orbital_descriptors(self) -> dict[str, float | None]:
        """Return the numbers of each orbital, likewise."""
        kinds = {
            "level (eV)": self.levels,
            "occupation": self.occupations,
            "Δ (eV)": self.near_fermi,
        }
        return {
            f"{label} {kind}": float(values[index])
            for index, label in enumerate(self.model.labels)
            for kind, values in kinds.items()
        }
