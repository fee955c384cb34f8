"""The golden rule on a half-crystal when all adsorbates move in phase. It needs no broadening.

γ_ab = πħ Σ_spin Σ_k w_k ∫ dE [f(E) − f(E + ħω)]/ħω · Tr[ρ_k(E + ħω) H′_a ρ_k(E) H′_b]
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from newns.arrays import ComplexArray, IntArray, RealArray, adjoint, antihermitian_part
from newns.electronic.calculation import Mesh
from newns.mapping.stream import over_kpoints
from newns.observables.friction.crystal.motion import CrystalMotion
from newns.observables.friction.crystal.zone import Integrand, Zone
from newns.observables.friction.motion import Folding
from newns.observables.friction.substrate import Conditions

_UNDAMPED = 1e-6  # eV; it adds a ten-thousandth to a typical rate
_EFFORT, _LEAST_POINTS = 1.5, 40  # of the refinement; see `Zone.mean`
_ENERGY_STEP = 0.065  # eV of the window's standard deviation for each energy
_SMALL = 15  # orbitals; a k-point of so few is cheap, so the limits of work are wider
_FINE_MESH = 900  # k-points; a finer start does not widen them further
_MAX_ENERGIES = 12
_ITERATIONS = 16
# Between the columns right and left of a residue R, these give (R − R†)/2i and (R + R†)/2.
_POLE_PARTS = np.array([[[0, -1j], [1j, 0]], [[0, 1], [1, 0]]]) / 2


def in_phase_traces(
    motion: CrystalMotion, asked: Conditions, mesh: Mesh, folding: Folding
) -> tuple[RealArray, RealArray]:
    """Return γ/πħ, summed over the spins held, and the mesh's error, each (quanta, d, d).

    The refinement starts from `mesh`, and uses the symmetry of its `folding`.
    """
    crystal = motion.first
    axes = crystal.junction.axes
    turns = [np.eye(3), *(operation.turn(np.eye(3)) for operation in folding.operations)]
    group = np.array(turns)[:, axes][:, :, axes]
    group = np.unique(np.r_[group, -group] + 0.0, axis=0) if crystal.is_real else group
    reciprocal = 2 * np.pi * np.linalg.pinv(crystal.atoms.cell[:][axes]).T

    totals = np.zeros((len(asked.quanta), len(motion.weights), len(motion.weights)))
    errors, cheapness = np.zeros_like(totals), 1 / (1 + (crystal.size / _SMALL) ** 2)
    effort = _EFFORT + 30 * cheapness * min(1, _FINE_MESH / np.prod(np.array(mesh)[axes]))
    step = _ENERGY_STEP / (1 + 2 * cheapness)
    for total, error, quantum in zip(totals, errors, asked.quanta, strict=True):
        middles, weights = window_rule(quantum, asked.thermal, step)
        for middle, weight in zip(middles, weights, strict=True):
            z = middle + np.array([quantum, -quantum]) / 2 + 1j * max(asked.damping, _UNDAMPED)
            for spin in range(crystal.spins):
                sample = _Transitions(motion, z, spin, folding)
                zone = Zone(np.array(mesh)[axes], reciprocal, group, sample)
                share = min(1, 2 * weight)
                mean, uncertainty = zone.mean(share * effort, int(share * _LEAST_POINTS))
                total += weight * mean
                error += weight * uncertainty
    return totals, errors


def window_rule(quantum: float, thermal: float, step: float) -> tuple[RealArray, RealArray]:
    """Return Gauss's rule for the weight [f(E − ħω/2) − f(E + ħω/2)]/ħω.

    After the sum over k the integrand changes only over tenths of an eV, so few energies do.
    """
    spread = np.sqrt(quantum**2 / 12 + (np.pi * thermal) ** 2 / 3)
    count = min(int(np.ceil(spread / step)), _MAX_ENERGIES)
    grid = ((np.arange(4000) + 0.5) / 2000 - 1) * (quantum / 2 + 40 * thermal)
    lower, upper = (expit((s * quantum / 2 - grid) / max(thermal, 1e-12)) for s in (1, -1))
    powers = np.polynomial.hermite_e.hermevander(grid / spread, count - 1)
    basis = np.linalg.qr(np.sqrt((lower - upper).clip(0))[:, None] * powers)[0]
    energies, vectors = np.linalg.eigh(basis.T @ (grid[:, None] * basis))
    return energies, vectors[0] ** 2


@dataclass(frozen=True, eq=False)
class _Transitions:
    """The integrand between the two energies `z`, for one spin."""

    motion: CrystalMotion
    z: ComplexArray
    spin: int
    folding: Folding

    def __call__(self, kpoints: RealArray) -> Integrand:
        crystal = self.motion.first
        whole = np.zeros((len(kpoints), 3))
        whole[:, crystal.junction.axes] = kpoints
        shells = _shells(self.motion)

        def job(batch: RealArray) -> list[Integrand]:
            return [self._at(k, shells) for k in batch]

        # One k-point at a time, so that the bar moves and the threads share the work evenly.
        return Integrand.joined(over_kpoints(job, whole, max(crystal.size, 300), "in phase"))

    def _at(self, k: RealArray, shells: IntArray) -> Integrand:
        moving = self.motion.device_at(k)
        slopes, overlap = moving.slopes[self.spin], moving.device.overlap
        smooth, poles, distances, shapes = [], [], [], []
        for green in moving.greens(self.z, self.spin):
            distance, right, left = _nearest_pole(green, overlap)
            # ρ = smooth − Im(R u)/π, for the residue R = right left†.
            smooth.append(antihermitian_part(green - np.outer(right / distance, left.conj())))
            poles.append(np.c_[right, left])
            weights = np.bincount(shells, abs(right[: len(overlap)]) ** 2)
            distances.append(distance)
            shapes.append(np.sqrt(weights / max(weights.sum(), 1e-300)))
        traces = self.folding.symmetrized(_traces(slopes, smooth, poles) / np.pi**2)
        return Integrand(traces[None], np.array([distances]), np.array([shapes]))


def _traces(
    slopes: ComplexArray, smooth: list[ComplexArray], poles: list[ComplexArray]
) -> RealArray:
    """Return Re Tr[A_i H′_a B_j H′_b], (3, 3, d, d), for the three parts of two densities.

    The first part is `smooth`. The others are U c U†, for the two columns U of `poles`.
    """
    traces = np.empty((3, 3, len(slopes), len(slopes)), complex)
    # Each direction reaches the slab and its own tails only.
    rows = [np.flatnonzero(slope.any(axis=0)) for slope in slopes]
    blocks = [slope[np.ix_(own, own)] for slope, own in zip(slopes, rows, strict=True)]
    first, second = (
        [s[:, i] @ block for i, block in zip(rows, blocks, strict=True)] for s in smooth
    )
    for a, b in np.ndindex(traces.shape[2:]):
        traces[0, 0, a, b] = np.einsum("ij,ji", first[a][rows[b]], second[b][rows[a]])
    pushed = [slopes @ columns for columns in poles]
    seen = [adjoint(x)[:, None] @ (s @ x) for x, s in zip(pushed, smooth[::-1], strict=True)]
    traces[1:, 0] = np.einsum("ipq,abqp->iab", _POLE_PARTS, seen[0])
    traces[0, 1:] = np.einsum("jpq,baqp->jab", _POLE_PARTS, seen[1])
    across = adjoint(poles[0]) @ pushed[1]
    traces[1:, 1:] = np.einsum(
        "ipq,aqr,jrs,bps->ijab", _POLE_PARTS, across, _POLE_PARTS, across.conj()
    )
    return traces.real


def _shells(motion: CrystalMotion) -> IntArray:
    """Number the orbitals by layer and shell, which no symmetry of the surface changes."""
    crystal = motion.first
    layer = -1000 - crystal.atoms.numbers
    layer[crystal.layers.sites] = crystal.layers.layer
    orbitals = crystal.orbitals
    keys = np.c_[layer[orbitals.atom], orbitals.l, orbitals.radial_index()]
    return np.asarray(np.unique(keys, axis=0, return_inverse=True)[1].ravel())


def _nearest_pole(
    green: ComplexArray, overlap: ComplexArray
) -> tuple[complex, ComplexArray, ComplexArray]:
    """Return D, x and y of the term x y†/D that dominates G; x and y are zero if none does.

    With the bulk's self-energy held at this energy, 1/D is an eigenvalue of G S in the slab.
    """
    size, vectors = len(overlap), []
    for matrix in (adjoint(green[:size]), green[:, :size]):
        vector = matrix[:, abs(np.diag(green)[:size]).argmax()]
        for _ in range(_ITERATIONS):
            previous = vector / np.linalg.norm(vector)
            vector = matrix @ (overlap @ previous[:size])
        vectors.append(previous)
    left, right = vectors
    bra = left[:size].conj() @ overlap
    norm = bra @ right[:size]
    value = bra @ vector[:size] / norm
    if not np.linalg.norm(vector - value * right) < 0.05 * abs(value):
        return 1.0, 0 * right, 0 * left
    distance = 1 / value
    return complex(distance.real, max(distance.imag, 0)), right / norm, left
