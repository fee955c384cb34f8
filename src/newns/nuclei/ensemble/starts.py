"""Distributions in phase space, and those of a well along one coordinate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq

from newns.arrays import RealArray
from newns.errors import InputError, require_positive
from newns.landscape.interpolation import inside
from newns.nuclei.ground import Mode
from newns.nuclei.levels import levels_in, require_level
from newns.nuclei.surface import Surface, Well
from newns.units import AMU

SAMPLES = 4001  # points of a tabulated distribution


class Sampler(Protocol):
    """A distribution in phase space."""

    def __call__(self, rng: np.random.Generator) -> tuple[ArrayLike, ArrayLike]:
        """Draw a position in Å and a velocity in Å/fs."""


@dataclass(frozen=True, eq=False)
class Start:
    """A distribution, and what the analysis and the checks need to know about it."""

    draw: Sampler
    origin: RealArray  # Å. The nuclei's energy is measured from the ground state here.
    energy: float  # eV above that: few trajectories start with more
    quantum: float  # eV: ħω of the well, or the typical excitation that a beam makes
    levels: RealArray = field(default_factory=lambda: np.empty(0))  # whose populations to follow
    thermal_energy: float | None = None  # the mean in equilibrium, if a decay is to be fitted
    mode: Mode | None = None  # the vibration, if there are other coordinates too
    random: bool = True  # whether two draws differ
    scatters: bool = False  # whether it comes from the gas
    notes: Mapping[str, Any] = field(default_factory=dict)  # for the settings of the results


@dataclass(frozen=True, eq=False)
class Gaussian:
    """Normal distributions. A spread is a number, or a matrix that turns normal draws."""

    position: ArrayLike
    velocity: ArrayLike
    position_spread: ArrayLike = 0.0
    velocity_spread: ArrayLike = 0.0

    def __call__(self, rng: np.random.Generator) -> tuple[RealArray, RealArray]:
        """Draw a position and a velocity."""
        first, second = rng.standard_normal((2, *np.shape(self.position)))
        return (
            self.position + np.dot(self.position_spread, first),
            self.velocity + np.dot(self.velocity_spread, second),
        )


@dataclass(frozen=True, eq=False)
class Boltzmann:
    """The classical canonical distribution within a well."""

    positions: RealArray
    cumulative: RealArray
    velocity_spread: float

    def __call__(self, rng: np.random.Generator) -> tuple[float, float]:
        """Draw a position and a velocity."""
        position = float(np.interp(rng.random(), self.cumulative, self.positions))
        return position, rng.normal(0.0, self.velocity_spread)


@dataclass(frozen=True, eq=False)
class Orbit:
    """A classical orbit of one energy, at a time drawn uniformly over its period."""

    surface: Surface
    total: float
    positions: RealArray
    cumulative: RealArray

    def __call__(self, rng: np.random.Generator) -> tuple[float, float]:
        """Draw a position and a velocity."""
        phase = rng.uniform(-1.0, 1.0)
        position = float(np.interp(abs(phase), self.cumulative, self.positions))
        kinetic = max(self.total - float(self.surface.energy(position)), 0.0)
        return position, math.copysign(math.sqrt(2 * kinetic / (self.surface.mass * AMU)), phase)


def thermal(surface: Surface, well: Well, kt: float) -> Start:
    """Draw from the classical Boltzmann distribution of the well."""
    positions, _, weights = _boltzmann_weights(surface, well, kt)
    cumulative = cumulative_trapezoid(weights, initial=0)
    draw = Boltzmann(positions, cumulative / cumulative[-1], math.sqrt(kt / (surface.mass * AMU)))
    return Start(draw, np.array([well.center]), 5 * kt, surface.quantum(well.curvature))


def wigner(surface: Surface, center: float, curvature: float, kt: float) -> Start:
    """Draw from the thermal Wigner distribution of a harmonic well."""
    quantum = surface.quantum(curvature)
    if quantum == 0:
        raise InputError(f"The well at {center:g} Å has no curvature. Use the thermal start.")
    mean = oscillator_energy(quantum, kt)
    spreads = math.sqrt(mean / curvature), math.sqrt(mean / (surface.mass * AMU))
    inside(surface.grid, [center - 3 * spreads[0], center + 3 * spreads[0]])
    return Start(Gaussian(center, 0.0, *spreads), np.array([center]), 5 * mean, quantum)


def oscillator_energy(quantum: float, kt: float) -> float:
    """Return the mean energy of a quantum harmonic oscillator, with its zero-point energy."""
    return quantum / 2 / (math.tanh(quantum / (2 * kt)) if kt > 0 else 1.0)


def vibration(
    surface: Surface, well: Well, level: int | None, energy: float | None, kt: float
) -> Start:
    """Vibrate with a quantum level's energy, or with `energy` above the well's bottom."""
    levels = levels_in(surface, well)
    if energy is None:
        energy = float(levels.energies[require_level(levels, 1 if level is None else level)])
    elif not 1e-9 < require_positive("energy", energy) < well.depth:
        raise InputError(
            f"A vibration of {energy:g} eV does not fit the well at {well.center:.3f} Å, which is "
            f"{well.depth:.3g} eV deep within the scanned range. Give an energy below that."
        )
    left, right = _turning_points(surface, well, energy)
    # R = −cos θ takes the singularity out of dt = dR/v at the turning points.
    angles = np.linspace(0, np.pi, 2 * SAMPLES - 1)
    positions = (left + right) / 2 - (right - left) / 2 * np.cos(angles)
    kinetic = np.maximum(well.bottom + energy - surface.energy(positions[1::2]), 1e-12 * energy)
    times = np.concatenate(([0], np.cumsum(np.sin(angles[1::2]) / np.sqrt(kinetic))))
    return Start(
        Orbit(surface, well.bottom + energy, positions[::2], times / times[-1]),
        np.array([well.center]),
        energy,
        levels.harmonic_quantum,
        levels.energies[: np.searchsorted(levels.energies, energy * (1 + 1e-9)) + 2],
        _mean_energy(surface, well, kt),
        notes={"start_energy_eV": energy},
    )


def _turning_points(surface: Surface, well: Well, energy: float) -> tuple[float, float]:
    """Return where the ground state first rises `energy` above the bottom, or else the rims."""
    grid, total = surface.grid, well.bottom + energy
    above = grid[(surface.energy(grid) > total) & (grid >= well.left) & (grid <= well.right)]
    sides = above[above < well.center][::-1], above[above > well.center]
    left, right = (
        brentq(lambda r: surface.energy(r) - total, well.center, side[0]) if len(side) else rim
        for side, rim in zip(sides, (well.left, well.right), strict=True)
    )
    return left, right


def _boltzmann_weights(
    surface: Surface, well: Well, kt: float
) -> tuple[RealArray, RealArray, RealArray]:
    positions = np.linspace(*_turning_points(surface, well, 30 * kt), SAMPLES)
    heights = surface.energy(positions) - well.bottom
    return positions, heights, np.exp(-heights / kt)


def _mean_energy(surface: Surface, well: Well, kt: float) -> float:
    if kt == 0:
        return 0.0
    _, heights, weights = _boltzmann_weights(surface, well, kt)
    return kt / 2 + float(np.average(heights, weights=weights))
