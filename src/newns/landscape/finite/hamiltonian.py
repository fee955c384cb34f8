"""A finite Anderson-Newns Hamiltonian along one coordinate: what dynamics runs on."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PPoly

from newns.arrays import Array, RealArray, adjoint
from newns.errors import InputError, require_positive
from newns.landscape.contracts import Space
from newns.landscape.interpolation import inside, spline
from newns.observables.friction.lone import gaussian
from newns.observables.friction.rates import friction_rate


class SplineTables(NamedTuple):
    """Plain C-ordered arrays from which a compiled loop evaluates a `FiniteLandscape`.

    For knots[i] ≤ R ≤ knots[i + 1] and t = R − knots[i], a quantity with the table c is
    ((c[i, 0]·t + c[i, 1])·t + c[i, 2])·t + c[i, 3]. The knots need not be evenly spaced.
    """

    knots: RealArray  # (points,)
    bare_potential: RealArray  # (points − 1, 4)
    adsorbate_block: RealArray  # (points − 1, 4, spin, n, n)
    couplings: RealArray  # (points − 1, 4, spin, n, bath)


@dataclass(frozen=True, eq=False, repr=False)
class FiniteLandscape:
    """H(R) = [[h(R), V(R)], [V(R)ᵀ, diag(ε)]] for each spin, and the bare potential V_N(R).

    The basis is real, orthonormal and diabatic, with the n adsorbate orbitals first. Energies
    are in eV from the Fermi level. A state with the occupations f has the energy

        E(R) = V_N(R) + degeneracy · Σ_spin Σ_i f_i λ_i(R) − reference_energy,

    where λ are the eigenvalues of H(R). The ground state fills the lowest `electrons[spin]`.

    The `*_at` methods take positions of any shape, which leads the result's shape, and the order
    of the derivative. They refuse a position outside the range of `coordinates`.
    """

    coordinates: RealArray  # (points,), increasing, Å
    mass: float  # amu
    bath_energies: RealArray  # (bath,), increasing, the same for every R and both spins
    adsorbate_block: RealArray  # (points, spin, n, n)
    couplings: RealArray  # (points, spin, n, bath)
    bare_potential: RealArray  # (points,)
    electrons: tuple[int, ...]  # in each spin's H, the same for every R
    degeneracy: int = 2  # electrons in a filled level: 2 if restricted, 1 if polarised or spinless
    corners: tuple[int, ...] = ()  # points at which slopes jump
    labels: tuple[str, ...] = ()  # of the adsorbate orbitals
    settings: Mapping[str, Any] = field(default_factory=dict)  # how it was made, JSON-ready
    errors: Mapping[str, float] = field(default_factory=dict)  # measured against the continuum

    friction_source = "none"

    def __post_init__(self) -> None:
        points, spins, orbitals, bath = self.couplings.shape
        shapes = (self.coordinates.shape, self.bare_potential.shape, self.adsorbate_block.shape)
        if shapes != ((points,), (points,), (points, spins, orbitals, orbitals)) or (
            self.bath_energies.shape != (bath,) or len(self.electrons) != spins
        ):
            raise InputError(
                f"the couplings have {points} points, {spins} spins, {orbitals} orbitals and "
                f"{bath} bath states, but the other arrays do not. Give them matching shapes."
            )
        if points < 2 or not np.all(np.diff(self.coordinates) > 0):
            raise InputError("a finite landscape needs two or more increasing coordinates.")

    @cached_property
    def space(self) -> Space:
        """The one coordinate, with its mass and range."""
        return Space.line("position", self.mass, self.coordinates)

    @property
    def spins(self) -> int:
        """The number of separate one-electron Hamiltonians, 1 or 2."""
        return int(self.couplings.shape[1])

    @property
    def orbital_count(self) -> int:
        """The number n of adsorbate orbitals."""
        return int(self.couplings.shape[2])

    @property
    def bath_size(self) -> int:
        """The number of bath states."""
        return len(self.bath_energies)

    @property
    def reference_energy(self) -> float:
        """The energy of the uncoupled bath, filled to the Fermi level."""
        return float(self.degeneracy * self.spins * np.minimum(self.bath_energies, 0).sum())

    def bare_potential_at(self, positions: ArrayLike, derivative: int = 0) -> RealArray:
        """Return V_N, of shape (...)."""
        return self._evaluate("bare_potential", positions, derivative)

    def adsorbate_block_at(self, positions: ArrayLike, derivative: int = 0) -> RealArray:
        """Return h, of shape (..., spin, n, n)."""
        return self._evaluate("adsorbate_block", positions, derivative)

    def couplings_at(self, positions: ArrayLike, derivative: int = 0) -> RealArray:
        """Return V, of shape (..., spin, n, bath)."""
        return self._evaluate("couplings", positions, derivative)

    def hamiltonian_at(self, positions: ArrayLike, derivative: int = 0) -> RealArray:
        """Return the dense H, of shape (..., spin, n + bath, n + bath)."""
        return bordered(
            self.adsorbate_block_at(positions, derivative),
            self.couplings_at(positions, derivative),
            np.zeros(self.bath_size) if derivative else self.bath_energies,
        )

    def ground_state_energy_at(self, positions: ArrayLike) -> RealArray:
        """Return the Born-Oppenheimer energy at T = 0, of shape (...)."""
        wanted = np.asarray(positions, dtype=float)
        filled = np.arange(self.orbital_count + self.bath_size) < np.c_[list(self.electrons)]
        # One position at a time, so that memory does not hold every dense H.
        sums = [np.linalg.eigvalsh(self.hamiltonian_at(r))[filled].sum() for r in wanted.flat]
        electronic = self.degeneracy * np.reshape(sums, wanted.shape) - self.reference_energy
        return np.asarray(self.bare_potential_at(wanted) + electronic)

    def energy_at(self, points: ArrayLike) -> RealArray:
        """Return the ground state's energy at points of shape (..., 1)."""
        return self.ground_state_energy_at(self.space.inside(points)[..., 0])

    def gradient_at(self, points: ArrayLike) -> RealArray:
        """Return its gradient, (..., 1), by the Hellmann-Feynman theorem."""
        wanted = self.space.inside(points)
        slopes = []
        for position in wanted.flat:
            states = np.linalg.eigh(self.hamiltonian_at(position))[1]
            each = np.sum(states * (self.hamiltonian_at(position, 1) @ states), axis=-2)
            slopes.append(sum(s[:n].sum() for s, n in zip(each, self.electrons, strict=True)))
        electronic = self.degeneracy * np.reshape(slopes, wanted.shape)
        return np.asarray(self.bare_potential_at(wanted, 1) + electronic)

    def friction_tensor_at(self, points: ArrayLike, temperature_K: float = 0.0) -> RealArray:
        """Refuse, as a finite bath has no friction."""
        raise InputError(
            "Friction needs a continuum. Give the landscape itself, not its finite bath."
        )

    def model_doubts(self) -> tuple[str, ...]:
        """Return nothing, as there is no better friction to compare with."""
        return ()

    def terms_at(self, point: RealArray) -> tuple[RealArray, RealArray, RealArray]:
        """Return V_N, h and V at one unchecked point, (1,), each stacked on its slope."""
        knots, table = self._flat_table
        piece = bisect_right(knots, position := float(point[0]), 1, len(knots) - 1) - 1
        t = position - knots[piece]
        terms = np.array([[t * t * t, t * t, t, 1.0], [3 * t * t, 2 * t, 1.0, 0.0]]) @ table[piece]
        orbitals = self.orbital_count
        rows = terms[:, 1:].reshape(2, self.spins, orbitals, -1)
        return terms[:, 0], rows[..., :orbitals], rows[..., orbitals:]

    def golden_rule_friction_at(self, positions: ArrayLike, smearing: float) -> RealArray:
        """Return γ = (πħ/m) Σ_spin Σ_ij |⟨i|dH/dR|j⟩|² δ(λ_i) δ(λ_j) in 1/ps, of shape (...).

        δ is a Gaussian whose standard deviation, `smearing`, should bridge the level spacing.
        """
        wanted, width = np.asarray(positions, dtype=float), require_positive("smearing", smearing)
        sums = []
        for position in wanted.flat:
            levels, states = np.linalg.eigh(self.hamiltonian_at(position))
            states *= np.sqrt(gaussian(levels, width))[:, None]
            sums.append(np.sum((adjoint(states) @ self.hamiltonian_at(position, 1) @ states) ** 2))
        return friction_rate(self.degeneracy * np.reshape(sums, wanted.shape), 2, self.mass)

    def spline_tables(self) -> SplineTables:
        """Return the splines' coefficients, for a compiled loop."""
        tables = (np.ascontiguousarray(s.c.swapaxes(0, 1)) for s in self._splines.values())
        return SplineTables(np.ascontiguousarray(self.coordinates, dtype=float), *tables)

    @cached_property
    def _splines(self) -> dict[str, PPoly]:
        return {
            name: spline(self.coordinates, getattr(self, name), self.corners)
            for name in SplineTables._fields[1:]
        }

    @cached_property
    def _flat_table(self) -> tuple[list[float], RealArray]:
        knots, bare, *parts = self.spline_tables()
        rows = np.concatenate(parts, axis=-1).reshape(len(bare), 4, -1)
        return knots.tolist(), np.dstack((bare, rows))

    def _evaluate(self, name: str, positions: ArrayLike, derivative: int) -> RealArray:
        return np.asarray(self._splines[name](inside(self.coordinates, positions), derivative))

    def __repr__(self) -> str:
        return (
            f"FiniteLandscape({self.coordinates[0]:g} to {self.coordinates[-1]:g} Å, "
            f"spins={self.spins}, orbitals={self.orbital_count}, bath={self.bath_size})"
        )


def bordered(block: Array, couplings: Array, bath_energies: RealArray) -> Array:
    """Return [[block, couplings], [couplings†, diag(bath_energies)]], over any leading axes."""
    *leading, orbitals, bath = couplings.shape
    whole = np.zeros((*leading, orbitals + bath, orbitals + bath), np.result_type(block, couplings))
    whole[..., :orbitals, :orbitals] = block
    whole[..., :orbitals, orbitals:] = couplings
    whole[..., orbitals:, :orbitals] = adjoint(couplings)
    diagonal = np.arange(orbitals, orbitals + bath)
    whole[..., diagonal, diagonal] = bath_energies
    return whole
