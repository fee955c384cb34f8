"""Δ weighted by the Löwdin populations of the bath's states.

Δᵍ(E) = π Σ_σσ' V_σ ⟨σ|Πᵍ|σ'⟩ V_σ'† δ_ε(E − E_σ), over pairs of degenerate states. In a degenerate
set this is the population of the combination that couples to the orbital, whatever the basis.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from newns.analysis.decomposition.bath_states import bath_states, slices
from newns.analysis.decomposition.bloch_states import Wave, Waves
from newns.analysis.decomposition.vacancy import Block, Vacancy
from newns.arrays import Array, IntArray, RealArray, adjoint, antihermitian_part, hermitian_part
from newns.errors import InputError
from newns.mapping.problem import Problem
from newns.mapping.stream import over_kpoints
from newns.model.levels import degenerate_sets
from newns.model.spreading import sum_over_poles

MAX_SUPERCELL_ORBITALS = 200_000  # the time grows as the square
MAX_VECTOR_BYTES = 3 * 2**30
_DEGENERATE = 1e-6  # eV
_SLICE_SIZE = 1000  # of the largest matrices in a slice, for the count of threads


class TooLargeError(InputError):
    """A decomposition is past a limit of time or memory."""


@dataclass(frozen=True)
class Probe:
    """The orbitals `rows` of one atom in one `cell`, with projectors (parts, rows, rows)."""

    rows: IntArray
    cell: IntArray
    projectors: RealArray


@dataclass(frozen=True)
class Terms:
    """Poles at `energies`, whose residue in part g is Herm(left · weights[g] · right†)."""

    energies: RealArray
    left: Array
    right: Array
    weights: Array

    @classmethod
    def of(cls, energies: RealArray, couplings: Array, overlaps: Array) -> "Terms":
        """Take ascending energies, couplings as rows, and ⟨σ|Πᵍ|σ'⟩ as (`_pairs`, parts)."""
        first, second = _pairs(energies)
        twice = np.where(first == second, 1, 2)[:, None]
        return cls(energies[first], couplings[first], couplings[second], twice * overlaps)


@dataclass(frozen=True)
class Populations:
    """One spin's poles: of Δ by group and by the probe's parts, and of the groups' DOS per cell."""

    groups: list[Terms]
    probed: list[Terms]
    density: list[Terms]


def check_supercell(problem: Problem) -> None:
    """Refuse a supercell that would take too long or too much memory."""
    size, cells = problem.calc.size, int(np.prod(problem.mesh.shape))
    needed = 8 * cells * size * (size + 20 * len(problem.rows))
    too_large = cells * size > MAX_SUPERCELL_ORBITALS or needed > MAX_VECTOR_BYTES
    if problem.lateral and cells > 1 and too_large:
        raise TooLargeError(
            f"to decompose Δ on this mesh takes {cells * size:,} orbitals and "
            f"{needed / 2**30:.1f} GB; the limits are {MAX_SUPERCELL_ORBITALS:,} and "
            f"{MAX_VECTOR_BYTES // 2**30} GB. Use a coarser mesh, or --no-lateral."
        )


def populations(
    waves: Waves, spin: int, basis: Array, members: RealArray, probe: Probe
) -> Populations:
    """Return the poles for the orbitals `basis`, and groups `members` of shape (groups, N)."""
    route = _with_neighbours if waves.problem.lateral else _surface_alone
    return route(waves, spin, basis, members[:, waves.rows].T, probe)


def broadened(terms: list[Terms], energies: RealArray, broadening: float) -> Array:
    """Return π Σ residue δ_ε(E − pole), of shape (parts, nE, n, n)."""
    poles = np.concatenate([term.energies for term in terms])
    order = np.argsort(poles)
    left, right, weights = (
        np.concatenate([getattr(term, name) for term in terms])[order]
        for name in ("left", "right", "weights")
    )
    size = left.shape[1]
    parts = np.empty((weights.shape[1], len(energies), size, size), np.result_type(left, weights))
    for part, weight in zip(parts, weights.T, strict=True):

        def residues(some: slice, weight: Array = weight) -> Array:
            products = (left[some] * weight[some, None])[:, :, None] * right[some, None].conj()
            return hermitian_part(products).reshape(-1, size**2)

        sigma = sum_over_poles(energies + 1j * broadening, poles[order], residues, size**2)
        delta = -antihermitian_part(sigma.reshape(-1, size, size))
        part[:] = delta if np.iscomplexobj(part) else delta.real
    return parts


def _pairs(energies: RealArray) -> tuple[IntArray, IntArray]:
    """Return each state with itself, and then the pairs i < j within degenerate sets."""
    sets = np.cumsum(np.diff(energies, prepend=-np.inf) > _DEGENERATE)
    first, second = [np.arange(len(sets))], [np.arange(len(sets))]
    while len(found := np.flatnonzero(sets[len(first) :] == sets[: -len(first)])):
        second.append(found + len(first))
        first.append(found)
    return np.concatenate(first), np.concatenate(second)


def _overlaps(vectors: Array, pairs: tuple[IntArray, IntArray], members: RealArray) -> Array:
    """Return ⟨σ|Πᵍ|σ'⟩ for vectors as rows, whose columns may run over the orbitals twice."""
    first, second = (index[len(vectors) :] for index in pairs)
    on_rows = np.tile(members, (vectors.shape[1] // len(members), 1)).astype(vectors.real.dtype)
    own, mixed = vectors.conj() * vectors, vectors[first].conj() * vectors[second]
    return np.vstack([own @ on_rows, mixed @ on_rows])


def _probed(energies: RealArray, couplings: Array, on_atom: Array, probe: Probe) -> Terms:
    first, second = _pairs(energies)
    overlaps = np.zeros((len(first), len(probe.projectors)), on_atom.dtype)
    for column, projector in zip(overlaps.T, probe.projectors, strict=True):
        column[:] = np.einsum("pi,pi->p", on_atom[first].conj(), (on_atom @ projector)[second])
    return Terms.of(energies, couplings, overlaps)


def _sensor(wave: Wave, rows: IntArray, probe: Probe) -> Array:
    """Return the matrix that takes a block's vectors, as rows, to the probed orbitals."""
    return wave.home((rows[:, None] == probe.rows).astype(float), probe.cell).conj()


def _density(wave: Wave, members: RealArray) -> Terms:
    ones = np.ones((len(wave.levels), 1))
    weights = wave.weight / np.pi * (abs(wave.states) ** 2).T @ members
    return Terms(wave.levels, ones, ones, weights)


def _surface_alone(
    waves: Waves, spin: int, basis: Array, members: RealArray, probe: Probe
) -> Populations:
    def job(wave: Wave) -> tuple[Terms, Terms, RealArray, Array, Array]:
        levels, states = wave.block()
        hamiltonian, overlap = (
            adjoint(wave.home(wave.of_overlap(wave.norms**-0.5, columns))) @ states
            for columns in (wave.hamiltonian, wave.overlap)
        )
        couplings = (hamiltonian - levels * overlap).T @ basis.conj()
        groups = Terms.of(levels, couplings, _overlaps(states.T, _pairs(levels), members))
        on_atom = states.T @ _sensor(wave, waves.rows, probe)
        return groups, _density(wave, members), levels, couplings, on_atom

    groups, density, *arrays = zip(*waves.map(job, spin), strict=True)
    probed = []
    if len(probe.rows):
        levels, couplings, on_atom = _coupled(*map(np.concatenate, arrays))
        probed.append(_probed(levels, couplings, on_atom, probe))
    return Populations(list(groups), probed, list(density))


def _coupled(levels: RealArray, couplings: Array, on_atom: Array) -> Iterator[Array]:
    """Sort the states, and keep of each degenerate set only the combinations that couple."""
    order = np.argsort(levels)
    kept = []
    for members in (order[some] for some in degenerate_sets(levels[order], _DEGENERATE)):
        mixing = adjoint(np.linalg.qr(couplings[members])[0])
        energies = np.full(len(mixing), levels[members].mean())
        kept.append((energies, mixing @ couplings[members], mixing @ on_atom[members]))
    return map(np.concatenate, zip(*kept, strict=True))


def _with_neighbours(
    waves: Waves, spin: int, basis: Array, members: RealArray, probe: Probe
) -> Populations:
    def job(wave: Wave) -> tuple[Block, Array, Terms]:
        block = Block.of(wave, waves.problem.partition.own)
        sensor = _sensor(wave, waves.rows, probe).astype(block.vectors.dtype)
        return block, sensor, _density(wave, members)

    blocks, sensors, density = zip(*waves.map(job, spin), strict=True)
    vacancy = Vacancy(list(blocks))
    del blocks
    parts = slices(vacancy.levels)

    def solve(index: float) -> tuple[Terms, Terms]:
        states = bath_states(vacancy.levels, vacancy.amplitudes, parts[int(index)])
        pairs, couplings = _pairs(states.energies), states.couplings.T @ basis.conj()
        overlaps = on_atom = np.zeros(())
        for vectors, sensor in zip(vacancy.vectors(states), sensors, strict=True):
            overlaps = overlaps + _overlaps(vectors, pairs, members)
            on_atom = on_atom + vectors @ sensor
        return (
            Terms.of(states.energies, couplings, overlaps),
            _probed(states.energies, couplings, on_atom, probe),
        )

    indices = np.arange(len(parts), dtype=float)
    solved = over_kpoints(lambda some: list(map(solve, some)), indices, _SLICE_SIZE, "bath states")
    groups, probed = zip(*solved, strict=True)
    return Populations(list(groups), list(probed), list(density))
