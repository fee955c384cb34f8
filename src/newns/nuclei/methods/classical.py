"""Born-Oppenheimer and Langevin dynamics on the ground state."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from newns.arrays import IntArray, RealArray
from newns.nuclei.limits import require_friction
from newns.nuclei.methods.compiled import compiled, inlined
from newns.nuclei.methods.contract import Ending, Path, Setup
from newns.nuclei.methods.tabulated import Axes, blend, energy_and_force, move, new_cursor, tabulate
from newns.units import AMU, FS_PER_PS


class BornOppenheimer:
    """Motion on the ground state, with no friction."""

    random, conservative, slow, decoheres = False, True, False, False
    bath: int | None = None
    columns: Sequence[str] = ()

    def __init__(self, setup: Setup) -> None:
        self.notes: Mapping[str, Any] = {}
        ground, friction = setup.ground, self._friction(setup)
        self.tables: Sequence[RealArray] = [friction]
        axes, coefficients = tabulate(ground)
        coefficients, damping = (
            coefficients - ground.energy(setup.origin),
            _damping(friction, setup),
        )
        inertia = np.pad(ground.space.masses * AMU, (axes.skipped, 0), constant_values=1)
        self._fixed = axes, coefficients, damping, inertia, setup.kt, setup.step, setup.marks

    def equilibrium(self, thermal_energy: float) -> float | None:
        """Return the thermal energy, if there is friction."""
        return None if self.conservative else thermal_energy

    def follow(self, path: Path, rng: np.random.Generator) -> Ending:
        """Fill a path that holds its first position and velocity."""
        return Ending(
            *langevin_path(*self._fixed, rng, path.positions, path.velocities, path.ground)
        )

    def _friction(self, setup: Setup) -> RealArray:
        """Return the mass-weighted tensor on the ground state's nodes, in 1/ps."""
        size = setup.ground.values.ndim
        return np.zeros((1,) * size + (size, size))


class Langevin(BornOppenheimer):
    """Motion on the ground state, with the landscape's friction and its random force."""

    conservative = False

    def _friction(self, setup: Setup) -> RealArray:
        landscape, ground = setup.landscape, setup.ground
        self.random, self.notes = setup.kt > 0, {"friction": landscape.friction_source}
        rates = landscape.friction_tensor_at(ground.energy.mesh.points, setup.temperature_K)
        # It is m·γ that the electrons fix.
        scale = np.sqrt(landscape.space.masses / ground.space.masses)
        return np.asarray(rates * np.outer(scale, scale))


def _damping(friction: RealArray, setup: Setup) -> RealArray:
    """Return the lower triangle of A = tanh(γ·step/2), on three axes and in three coordinates."""
    rates, vectors = require_friction(friction)
    factors = np.tanh(rates * setup.step / (2 * FS_PER_PS))
    damping = vectors * factors[..., None, :] @ vectors.swapaxes(-1, -2)
    skipped = 3 - friction.shape[-1]
    whole = np.zeros((1,) * skipped + friction.shape[:-2] + (3, 3))
    whole[..., skipped:, skipped:] = damping
    return np.ascontiguousarray(whole[(..., *np.tril_indices(3))])


@compiled
def langevin_path(
    axes: Axes,
    coefficients: RealArray,
    damping: RealArray,
    inertia: RealArray,
    kt: float,
    step: float,
    marks: IntArray,
    rng: np.random.Generator,
    positions: RealArray,
    velocities: RealArray,
    energies: RealArray,
) -> tuple[int, int]:
    """Integrate m·dv = (−∇E − Λ·v)·dt + √(2ΛkT)·dW by the BAOAB splitting.

    With no friction this is velocity Verlet. The last three arrays are a `Path`'s. Returns the
    number of steps taken, and the side by which the path left.
    """
    position, velocity, ahead, moving = np.zeros(3), np.zeros(3), np.zeros(3), np.zeros(3)
    force, noise, local, cursor = np.zeros(3), np.zeros(3), np.zeros(6), new_cursor()
    skipped, roots, kick = axes.skipped, np.sqrt(inertia), step / 2 / inertia
    for a in range(skipped, 3):
        position[a], velocity[a] = positions[0, a - skipped], velocities[0, a - skipped]
    move(axes, cursor, position)
    energy = energy_and_force(axes, coefficients, cursor, force)
    taken, side = 0, 0
    for frame in range(len(marks)):
        while taken < marks[frame] and side == 0:
            for a in range(3):
                moving[a] = velocity[a] + kick[a] * force[a]
                ahead[a] = position[a] + step / 2 * moving[a]
            if damping.shape[2] > 1:
                side = move(axes, cursor, ahead)
                if side != 0:
                    break
                blend(axes, damping, cursor, local)
                for a in range(skipped if local[0] + local[2] + local[5] > 0 else 3, 3):
                    noise[a] = np.sqrt(kt) * rng.standard_normal()
                _thermalize(local, roots, noise, moving)
            for a in range(3):
                ahead[a] += step / 2 * moving[a]
            side = move(axes, cursor, ahead)
            if side == 0:
                energy = energy_and_force(axes, coefficients, cursor, force)
                taken += 1
                for a in range(3):
                    position[a], velocity[a] = ahead[a], moving[a] + kick[a] * force[a]
        energies[frame] = energy
        for a in range(skipped, 3):
            positions[frame, a - skipped], velocities[frame, a - skipped] = position[a], velocity[a]
    return taken, side


@inlined
def _thermalize(damping: RealArray, roots: RealArray, noise: RealArray, v: RealArray) -> None:
    """Solve (1 + A)·w′ = (1 − A)·w + 2L·noise for w = √m·v, in place, where L·Lᵀ = A.

    That is exp(−γ·step)·w and the noise that belongs to it. Whatever error A has from being
    interpolated, it keeps Maxwell's distribution exactly.
    """
    a00, a10, a11, a20, a21, a22 = (
        damping[0], damping[1], damping[2], damping[3], damping[4], damping[5],
    )  # fmt: skip
    tiny = 1e-12 * (a00 + a11 + a22)  # a direction may have no friction
    l00 = np.sqrt(a00) if a00 > tiny else 0.0
    l10, l20 = (a10 / l00, a20 / l00) if l00 > 0 else (0.0, 0.0)
    l11 = np.sqrt(a11 - l10**2) if a11 - l10**2 > tiny else 0.0
    l21 = (a21 - l20 * l10) / l11 if l11 > 0 else 0.0
    l22 = np.sqrt(max(a22 - l20**2 - l21**2, 0.0))
    # The mean m of w and w′ solves (1 + A)·m = w + L·noise.
    b0 = roots[0] * v[0] + l00 * noise[0]
    b1 = roots[1] * v[1] + l10 * noise[0] + l11 * noise[1]
    b2 = roots[2] * v[2] + l20 * noise[0] + l21 * noise[1] + l22 * noise[2]
    f1, f2 = a10 / (1 + a00), a20 / (1 + a00)
    pivot, coupling = 1 + a11 - f1 * a10, a21 - f2 * a10
    b1, f3 = b1 - f1 * b0, coupling / pivot
    m2 = (b2 - f2 * b0 - f3 * b1) / (1 + a22 - f2 * a20 - f3 * coupling)
    m1 = b1 / pivot - f3 * m2
    m0 = b0 / (1 + a00) - f1 * m1 - f2 * m2
    v[0], v[1], v[2] = 2 * m0 / roots[0] - v[0], 2 * m1 / roots[1] - v[1], 2 * m2 / roots[2] - v[2]
