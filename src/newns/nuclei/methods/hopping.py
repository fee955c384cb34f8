"""Independent-electron surface hopping (Shenvi, Roy and Tully, J. Chem. Phys. 130, 174107).

The electrons of each spin form one Slater determinant ψ, which follows the Schrödinger equation.
The nuclei feel one configuration of filled adiabatic levels, which changes by fewest switches.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgetrf, dgetri, zgetrf, zgetri

from newns.arrays import ComplexArray, IntArray, RealArray
from newns.nuclei.methods.adiabatic import (
    AdiabaticStates,
    Frame,
    Overlap,
    evolve,
    overlaps,
    transformed,
)
from newns.nuclei.methods.compiled import compiled
from newns.nuclei.methods.contract import Setup
from newns.nuclei.methods.electronic import Electronic, Motion
from newns.nuclei.methods.fermi import thermal_configuration
from newns.units import HARTREE, HBAR

DECOHERENCE_ENERGY = 0.1 * HARTREE  # Granucci and Persico's C


class Iesh(Electronic):
    """The method."""

    random = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.decoheres = setup.decoherence

    def equilibrium(self, thermal_energy: float) -> float:
        """Return the thermal energy."""
        return thermal_energy

    def _begin(self, position: RealArray, velocity: RealArray, rng: np.random.Generator) -> Motion:
        return SurfaceHopping(self._states, position, velocity, self._kt, rng, self.decoheres)


def hop_probabilities(
    orbitals: ComplexArray, matrix: RealArray, filled: IntArray, empty: IntArray
) -> tuple[RealArray, float]:
    """Return the probability [a, i] that the electron in filled[i] hops to empty[a], and ‖Z‖.

    By Cramer's rule Z = ψ_empty·ψ_filled⁻¹ holds the amplitude of every single excitation over
    that of the present configuration. The step's overlap T = `matrix` gives Y = T_ff⁻¹·T_fe, and

        g = det(T_ff)² · (−2·Y·Re Z + Y²·(1 − |Z|²)),  or 0 where that is negative.

    The first term is Tully's flux. With the second, g is exact for two configurations however
    far they turn in one step.
    """
    factors, pivots, _ = zgetrf(orbitals[filled])
    ratios = orbitals[empty] @ zgetri(factors, pivots)[0]
    rows = matrix[filled]
    factors, pivots, _ = dgetrf(rows[:, filled])
    survival = factors.diagonal().prod() ** 2
    turns = rows[:, empty].T @ dgetri(factors, pivots)[0].T
    squares = ratios.real**2 + ratios.imag**2
    flux = survival * turns * (turns * (1 - squares) - 2 * ratios.real)
    return np.fmax(flux, 0), math.sqrt(squares.sum())


class Determinant:
    """The electrons of one spin: their orbitals, and the levels that count as filled."""

    def __init__(self, spin: int, filled: NDArray[np.bool_]) -> None:
        self.spin = spin  # which of the landscape's Hamiltonians they feel
        self.filled = filled
        self.orbitals = np.ascontiguousarray(np.eye(len(filled), dtype=complex)[:, filled])
        self.homes = np.flatnonzero(filled)  # the filled level that each orbital belongs to
        self.tilt = 0.0  # an upper bound on arctan ‖Z‖

    def cross(self, change: Overlap, draw: float) -> tuple[int, int] | None:
        """Move to the next position's states. Return the hop (from, to) that `draw` picks."""
        matrix, successors = change
        hop = self._choose(
            matrix, np.arange(len(matrix)) if successors is None else successors, draw
        )
        self.orbitals = transformed(matrix, self.orbitals)
        if successors is None:
            return hop
        self.filled[successors] = self.filled.copy()
        self.homes = successors[self.homes]
        return None if hop is None else (successors[hop[0]], successors[hop[1]])

    def hop(self, source: int, target: int) -> None:
        """Move one electron."""
        self.filled[source], self.filled[target] = False, True
        self.homes[self.homes == source] = target
        self.tilt = math.pi / 2

    def decohere(self, energies: RealArray, rate: float) -> None:
        """Damp each orbital's amplitudes by exp(−rate·|E − E_home|), and give the loss to home."""
        self.tilt = _damp(self.orbitals, self.homes, self.filled, rate * energies)

    def _choose(self, matrix: RealArray, rows: IntArray, draw: float) -> tuple[int, int] | None:
        # The probabilities sum to at most leak·(leak + 2‖Z‖), and arctan ‖Z‖ grows by at most
        # arcsin(leak) in a step. So most draws are known to pick no hop without any solve.
        leak = min(_leak(matrix, rows, self.filled), 1.0)
        hop = None
        if leak * (leak + 2 * math.tan(min(self.tilt, math.pi / 2))) > draw:
            filled, empty = np.flatnonzero(self.filled), np.flatnonzero(~self.filled)
            probabilities, size = hop_probabilities(self.orbitals, matrix[rows], filled, empty)
            self.tilt = math.atan(size) if math.isfinite(size) else math.pi / 2
            if probabilities.sum() > draw:
                ladder = np.cumsum(probabilities)
                picked = np.searchsorted(ladder, draw * max(ladder[-1], 1.0), side="right")
                target, source = divmod(min(int(picked), len(ladder) - 1), len(filled))
                hop = int(filled[source]), int(empty[target])
        self.tilt += math.asin(leak)
        return hop


class SurfaceHopping(Motion):
    """One IESH trajectory. A hop rescales the velocity; one that lacks the energy does nothing."""

    def __init__(
        self,
        states: AdiabaticStates,
        position: RealArray,
        velocity: RealArray,
        kt: float,
        rng: np.random.Generator,
        decoheres: bool = False,
    ) -> None:
        super().__init__(states, position, velocity)
        landscape, self._rng, self._decoheres = states.landscape, rng, decoheres
        spins = zip(self._frame.spins, landscape.electrons, strict=True)
        self.determinants = [
            Determinant(spin, thermal_configuration(levels.energies, electrons, kt, rng))
            for spin, (levels, electrons) in enumerate(spins)
            for _ in range(landscape.degeneracy)
        ]
        self._acceleration = self._force() / self._inertia

    def populations(self) -> RealArray:
        """Return each adsorbate orbital's electrons in the filled levels, over all spins."""
        spins = self._frame.spins
        return np.asarray(sum(spins[d.spin].amplitudes ** 2 @ d.filled for d in self.determinants))

    def _finish_step(self, old: Frame, step: float) -> None:
        changes = overlaps(old, self._frame)
        hops = []
        for determinant in self.determinants:
            hops.append(determinant.cross(changes[determinant.spin], self._rng.random()))
            # The orbitals are kept half a step ahead, where the basis changes.
            evolve(determinant.orbitals, self._frame.spins[determinant.spin].energies, step / HBAR)
        self._acceleration = self._force() / self._inertia
        self.velocity += step / 2 * self._acceleration
        for determinant, hop in zip(self.determinants, hops, strict=True):
            if hop is not None:
                self._attempt(determinant, *hop)
        if self._decoheres:
            # Amplitudes decay in the time τ = ħ (1 + C/E_kin)/|ΔE|.
            kinetic = float(self._inertia @ self.velocity**2) / 2
            rate = step / HBAR * kinetic / (kinetic + DECOHERENCE_ENERGY)
            for determinant in self.determinants:
                determinant.decohere(self._frame.spins[determinant.spin].energies, rate)

    def _attempt(self, determinant: Determinant, source: int, target: int) -> None:
        levels, roots = self._frame.spins[determinant.spin], np.sqrt(self._inertia)
        amplitudes, pulls = levels.amplitudes, levels.pulls
        # The energy comes from the motion along ⟨target|∇H|source⟩, in mass-weighted coordinates.
        pull = (
            pulls[..., source] @ amplitudes[:, target] + pulls[..., target] @ amplitudes[:, source]
        )
        direction = pull / roots if np.linalg.norm(pull) > 0 else roots * self.velocity
        direction /= np.linalg.norm(direction)
        along = float(direction @ (roots * self.velocity))
        square = along**2 - 2 * float(levels.energies[target] - levels.energies[source])
        if square >= 0:
            determinant.hop(source, target)
            self.velocity += (math.copysign(math.sqrt(square), along) - along) * direction / roots
            self._acceleration = self._force() / self._inertia
            self.hops += 1

    def _electronic_energy(self) -> float:
        return sum(float(self._frame.spins[d.spin].energies @ d.filled) for d in self.determinants)

    def _force(self) -> RealArray:
        slope = self._frame.bare_slope
        for determinant in self.determinants:
            slope = slope + self._frame.spins[determinant.spin].slopes @ determinant.filled
        return -slope


@compiled
def _damp(
    orbitals: ComplexArray, homes: IntArray, filled: NDArray[np.bool_], exponents: RealArray
) -> float:
    """Apply the decoherence correction in place, and return an upper bound on arctan ‖Z‖."""
    count = len(homes)
    rising = np.exp(np.minimum(np.maximum(exponents, -300.0), 300.0))
    up, down, own = np.empty(count), np.empty(count), np.empty(count, np.complex128)
    for e in range(count):
        up[e], down[e], own[e] = rising[homes[e]], 1 / rising[homes[e]], orbitals[homes[e], e]
        orbitals[homes[e], e] = 0.0
    away = np.zeros((2, count))  # each orbital's weight in empty levels, and in others' homes
    for state in range(len(filled)):
        high, low, sums = rising[state], 1 / rising[state], away[int(filled[state])]
        for e in range(count):
            factor, value = min(high * down[e], low * up[e]), orbitals[state, e]
            real, imaginary = factor * value.real, factor * value.imag
            orbitals[state, e] = complex(real, imaginary)
            sums[e] += real**2 + imaginary**2
    least, outside, mixed = 1.0, 0.0, 0.0
    for e in range(count):
        size = math.sqrt(max(1 - away[0, e] - away[1, e], 0.0))
        orbitals[homes[e], e] = own[e] * (size / abs(own[e])) if abs(own[e]) > 0 else size
        least, outside, mixed = min(least, size), outside + away[0, e], mixed + away[1, e]
    # No singular value of ψ_filled is below its least diagonal element, less the norm of the rest.
    return math.atan2(math.sqrt(outside), max(least - math.sqrt(mixed), 0.0))


@compiled
def _leak(matrix: RealArray, rows: IntArray, filled: NDArray[np.bool_]) -> float:
    """Return the Frobenius norm of the block between filled and empty states."""
    squares = 0.0
    for i in range(len(filled)):
        if filled[i]:
            row = matrix[rows[i]]
            for a in range(len(filled)):
                squares += 0.0 if filled[a] else row[a] ** 2
    return math.sqrt(squares)
