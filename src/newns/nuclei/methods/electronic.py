"""What the methods that move the electrons on a finite bath share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import expit

from newns.arrays import RealArray
from newns.errors import warn
from newns.landscape.contracts import Diabatic
from newns.landscape.finite.discretize import diabatic_of
from newns.nuclei.methods.adiabatic import AdiabaticStates, Frame
from newns.nuclei.methods.contract import Ending, Path, Setup
from newns.units import AMU, HBAR

DEFAULT_BATH = 100
BATH_TOLERANCE = 0.1  # of the rate at which the bath takes up energy


class Motion(ABC):
    """One trajectory of nuclei and electrons, by velocity Verlet steps."""

    hops = 0

    def __init__(self, states: AdiabaticStates, position: RealArray, velocity: RealArray) -> None:
        self.position, self.velocity = np.atleast_1d(position, velocity)
        self._states, self._inertia = states, states.masses * AMU
        self._limits: list[list[float]] = states.landscape.space.limits.tolist()
        self._frame = states.at(self.position)
        self._acceleration = np.zeros_like(self.position)

    def advance(self, steps: int, step: float) -> tuple[int, int]:
        """Take steps. Return how many, and the side by which it left, as in an `Ending`."""
        for taken in range(steps):
            velocity = self.velocity + step / 2 * self._acceleration
            position = self.position + step * velocity
            for axis, (low, high) in enumerate(self._limits):
                if not low <= position[axis] <= high:
                    return taken, (axis + 1) * (1 if velocity[axis] > 0 else -1)
            old, self._frame = self._frame, self._states.at(position)
            self.position, self.velocity = position, velocity
            self._finish_step(old, step)
        return steps, 0

    def energies(self) -> tuple[float, float]:
        """Return the ground-state energy here, and the electrons' energy above it."""
        ground = self._states.ground_state(self._frame)[0]
        return ground, self._frame.bare_potential + self._electronic_energy() - ground

    @abstractmethod
    def populations(self) -> RealArray:
        """Return each adsorbate orbital's electrons, over all spins."""

    @abstractmethod
    def _finish_step(self, old: Frame, step: float) -> None:
        """Bring the electrons from the old frame, and give the nuclei their second kick."""

    @abstractmethod
    def _electronic_energy(self) -> float: ...


class Electronic(ABC):
    """A method whose trajectories are `Motion`s."""

    conservative = slow = True
    decoheres = False

    def __init__(self, setup: Setup) -> None:
        usual = DEFAULT_BATH * min(len(getattr(setup.landscape, "labels", ())), 2)
        # Levels that are even only well below ħω give pairs of many different energies near ħω.
        # An even grid would give few, and recur several times sooner.
        window = float(f"{max(setup.quantum / 5, 0.002):.1g}")
        model = diabatic_of(setup.landscape, usual if setup.bath is None else setup.bath, window)
        self._states = states = AdiabaticStates(model, setup.ground.space.masses)
        self._kt, self._step, self._marks = setup.kt, setup.step, setup.marks.tolist()
        # A finite model's ground state may differ from the landscape's by a constant.
        self._zero = states.ground_state(states.at(setup.origin))[0]
        terms = [model.terms_at(point) for point in _telling_points(model, setup)]
        block, couplings = (np.array([term[part][0] for term in terms]) for part in (1, 2))
        orbitals, doubts = block.shape[-1], setup.landscape.model_doubts()
        warn(*doubts)
        levels = model.bath_energies[::orbitals]  # each channel has its share
        self.bath: int | None = len(model.bath_energies)
        self.columns: Sequence[str] = ["excitation_eV", *(f"orbital_{i}" for i in range(orbitals))]
        self.tables: Sequence[RealArray] = [np.zeros(1), model.bath_energies, block, couplings]
        self.notes: Mapping[str, Any] = {
            "orbitals": list(model.labels),
            "bath_errors": dict(model.errors),
            "recurrence_time_fs": recurrence_time(levels, setup.quantum, setup.kt),
            "model_doubts": list(doubts),
        }

    def follow(self, path: Path, rng: np.random.Generator) -> Ending:
        """Fill a path that holds its first position and velocity."""
        motion = self._begin(path.positions[0].copy(), path.velocities[0].copy(), rng)
        taken = side = 0
        for index, mark in enumerate(self._marks):
            steps, side = motion.advance(mark - taken, self._step)
            taken += steps
            ground, excitation = motion.energies()
            filled = slice(index, None if side else index + 1)
            path.positions[filled], path.velocities[filled] = motion.position, motion.velocity
            path.ground[filled] = ground - self._zero
            path.extras[filled] = excitation, *motion.populations()
            if side:
                break
        return Ending(taken, side, motion.hops)

    @abstractmethod
    def _begin(
        self, position: RealArray, velocity: RealArray, rng: np.random.Generator
    ) -> Motion: ...


def _telling_points(model: Diabatic, setup: Setup) -> RealArray:
    """Return points at which a model is told from others: a path's own, or some of the nodes."""
    if setup.ground.line is not None and hasattr(model, "coordinates"):
        return np.asarray(model.coordinates)[:, None]
    points = setup.ground.energy.mesh.points.reshape(-1, len(setup.origin))
    return points.take(np.linspace(0, len(points) - 1, 101).astype(int), axis=0)


def recurrence_time(levels: RealArray, quantum: float, kt: float) -> float:
    """Return for how many fs the bath absorbs a motion of ħω = `quantum` as a continuum would.

    By the golden rule, a motion that lasts a time t excites the pairs of levels within about ħ/t
    of ħω. Once those are too few, their summed weight departs from the continuum's, which is 1.
    For evenly spaced levels this happens at 2πħ over their spacing.
    """
    quantum = max(quantum, 1e-3)
    if len(levels) < 2:
        return 0.0 if len(levels) else math.inf
    widths, filling = np.gradient(levels), expit(-levels / max(kt, 1e-9))
    lower, upper = np.triu_indices(len(levels), 1)
    gaps = levels[upper] - levels[lower]
    weights = widths[lower] * widths[upper] * (filling[lower] - filling[upper]) / (gaps + 1e-12)
    # An anharmonic motion has no single frequency, so a lucky match does not count.
    drives = quantum * np.linspace(0.85, 1.15, 7)[:, None]
    time = 2 * HBAR / quantum
    while time < 1e6:
        width = 2 * math.pi * HBAR / time
        near = (np.abs(gaps - quantum) < 0.15 * quantum + 20 * width) & (weights > 1e-12 * width)
        gaps, weights = gaps[near], weights[near]
        lines = np.sinc((gaps - drives) / width) ** 2 + np.sinc((gaps + drives) / width) ** 2
        if np.mean((lines @ weights / width - 1) ** 2) > BATH_TOLERANCE**2:
            break
        time *= 1.1
    return time
