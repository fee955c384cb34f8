"""The matrices of a motion: H and S of the mean geometry, and their slopes H′ = ∂(H − E_F S)/∂q."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.linalg import eigh

from newns.arrays import ComplexArray, IntArray, RealArray
from newns.electronic.adsorbate import Selection, guess_adsorbate, select_atoms
from newns.electronic.calculation import Calculation, Mesh, indefinite_overlap
from newns.electronic.lattice import LatticeMatrix
from newns.electronic.symmetry import GENERIC_K, Operation
from newns.errors import InputError, naming
from newns.mapping.mesh import verified_operations
from newns.series.displacement import Displacements

_SLOPE_TOLERANCE = 0.01  # of the largest element; a DFT grid breaks symmetry by less


@dataclass(frozen=True, eq=False)
class Folding:
    """The k-points that stand for a mesh, and the point group that gives back the others.

    Attributes:
        kpoints: fractional, (points, 3).
        weights: they sum to 1.
        operations: those other than the identity.
        turns: how each of them mixes the directions of motion, (operations, d, d).
    """

    kpoints: RealArray
    weights: RealArray
    operations: list[Operation]
    turns: RealArray

    def symmetrized(self, tensors: RealArray) -> RealArray:
        """Return the mean of (…, d, d) over the group, without its antisymmetric part."""
        mean = sum((turn @ tensors @ turn.T for turn in self.turns), tensors) / self.order
        return np.asarray((mean + mean.swapaxes(-1, -2)) / 2, float)

    @property
    def order(self) -> int:
        """The size of the group."""
        return len(self.operations) + 1


@dataclass(frozen=True, eq=False)
class States:
    """One spin's levels e (r,) at one k, with C (n, r) and H′C (directions, n, r)."""

    levels: RealArray
    vectors: ComplexArray
    pushed: ComplexArray


@dataclass(frozen=True, eq=False)
class Motion:
    """Displaced runs as one mean run and its slopes, each run measured from its own Fermi level.

    Attributes:
        mean: its Fermi level is 0.
        slopes: for each spin, one for each direction, in eV/(√amu Å).
        moves: the directions.
        adsorbate: its atoms.
        symmetry: whether meshes are folded by the point group.
    """

    mean: Calculation
    slopes: list[list[LatticeMatrix]]
    moves: Displacements
    adsorbate: IntArray
    symmetry: bool
    _foldings: dict[Mesh, Folding] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        calcs: Sequence[Calculation],
        moves: Displacements,
        adsorbate: Selection | None,
        symmetry: bool,
    ) -> "Motion":
        """Combine runs that have been aligned."""
        first, equal = calcs[0], np.full(len(calcs), 1 / len(calcs))
        fermi, overlaps = np.array([c.fermi_energy for c in calcs]), [c.overlap for c in calcs]

        def shifted(spin: int, weights: RealArray) -> LatticeMatrix:
            matrices = [calc.hamiltonian[spin] for calc in calcs] + overlaps
            return _combined(matrices, np.r_[weights, -weights * fermi])

        spins = range(first.spins)
        mean = replace(
            first,
            atoms=moves.centre(first.atoms),
            hamiltonian=tuple(shifted(spin, equal) for spin in spins),
            overlap=_combined(overlaps, equal),
            fermi_energy=0.0,
        )
        slopes = [[shifted(spin, weights) for weights in moves.weights] for spin in spins]
        return cls(mean, slopes, moves, _adsorbate(mean, adsorbate, moves.moving), symmetry)

    def slopes_at(self, k: RealArray) -> ComplexArray:
        """Return H′(k), (…, spin, directions, n, n)."""
        return np.stack([np.stack([m.at(k) for m in spin], -3) for spin in self.slopes], -4)

    def states(self, kpoints: RealArray, reach: float) -> Iterator[list[States]]:
        """Yield each k-point's states within `reach` eV of the Fermi level, for each spin."""
        hamiltonians, overlaps = self.mean.matrices_at(kpoints)
        window = (-reach, reach) if np.isfinite(reach) else None
        for k, spins, overlap, slopes in zip(
            kpoints, hamiltonians, overlaps, self.slopes_at(kpoints), strict=True
        ):
            try:
                found = [
                    eigh(h, overlap, subset_by_value=window, check_finite=False) for h in spins
                ]
            except np.linalg.LinAlgError:
                with naming(self.mean.path):
                    raise indefinite_overlap(k) from None
            yield [States(e, c, slope @ c) for (e, c), slope in zip(found, slopes, strict=True)]

    @property
    def batch_size(self) -> int:
        """The number of orbitals for which a batch of k-points holds as much as it does here."""
        return int(self.mean.size * (1 + len(self.moves.weights)) ** 0.5)

    def folding(self, shape: Mesh) -> Folding:
        """Fold by time reversal, and by the operations that the mean and the slopes have."""
        if shape not in self._foldings:
            operations, turns = self._group(shape)
            grid = np.indices(shape).reshape(3, -1).T / shape
            images = np.array([grid, *(operation.turn(grid) for operation in operations)])
            images = np.r_[images, -images] if self.is_real else images
            steps = np.moveaxis(np.rint(images * shape).astype(int), -1, 0)
            labels = np.ravel_multi_index(tuple(steps), shape, "wrap").min(axis=0)
            first, counts = np.unique(labels, return_counts=True)
            self._foldings[shape] = Folding(grid[first], counts / len(grid), operations, turns)
        return self._foldings[shape]

    @property
    def is_real(self) -> bool:
        """Whether k and −k are equivalent."""
        return self.mean.is_real and all(m.is_real for spin in self.slopes for m in spin)

    def _group(self, shape: Mesh) -> tuple[list[Operation], RealArray]:
        directions = self.moves.directions
        none: tuple[list[Operation], RealArray] = [], np.zeros((0, *[len(directions)] * 2))
        if not (self.symmetry and max(shape) > 1 and self.mean.orbitals.have_shapes):
            return none
        operations, matrices, _ = verified_operations(self.mean, shape, self.adsorbate)
        kept, turns, slopes = [], [], self.slopes_at(GENERIC_K)
        for operation, matrix in zip(operations[1:], matrices[1:], strict=True):
            turned = directions @ operation.cartesian.T
            turn = np.einsum("aix,bix->ab", directions[:, operation.image], turned)
            if not np.allclose(turn @ turn.T, np.eye(len(turn)), atol=1e-5):
                continue  # it takes the motion out of the directions that were run
            if not self._is_covariant(slopes, operation, matrix, turn):
                return none
            kept.append(operation)
            turns.append(turn)
        return (kept, np.array(turns)) if kept else none

    def _is_covariant(
        self, slopes: ComplexArray, operation: Operation, matrix: Any, turn: RealArray
    ) -> bool:
        """Whether H′_a(gk) U = U Σ_b turn_ab H′_b(k), for the slopes at the generic k."""
        image = operation.turn(GENERIC_K)
        unitary = operation.on_bloch_sums(matrix, self.mean.orbitals, GENERIC_K)
        shape = (-1, *slopes.shape[-2:])
        mixed = np.einsum("ab,sbij->saij", turn, slopes).reshape(shape)
        return all(
            abs(there @ unitary - unitary @ here).max() <= _SLOPE_TOLERANCE * abs(here).max()
            for there, here in zip(self.slopes_at(image).reshape(shape), mixed, strict=True)
        )


def _combined(matrices: Sequence[LatticeMatrix], factors: RealArray) -> LatticeMatrix:
    used = [(m, f) for m, f in zip(matrices, factors, strict=True) if abs(f) > 1e-13]
    cells = np.unique(np.concatenate([matrix.translations for matrix, _ in used]), axis=0)
    return LatticeMatrix.from_blocks(
        cells, (sum(factor * matrix.block(cell) for matrix, factor in used) for cell in cells)
    )


def _adsorbate(calc: Calculation, selection: Selection | None, moving: IntArray) -> IntArray:
    """Return the atoms named, or else the molecule that moves, or else the atoms that move."""
    if selection is not None:
        with naming(calc.path):
            named = select_atoms(calc.atoms, selection)
        if not np.isin(named, moving).any():
            raise InputError(
                f"the adsorbate, atoms {named.tolist()}, stays in place, and atoms "
                f"{moving.tolist()} move. Name the molecule that moves."
            )
        return named
    with suppress(InputError):
        if np.isin(molecule := guess_adsorbate(calc.atoms), moving).any():
            return molecule
    return moving
