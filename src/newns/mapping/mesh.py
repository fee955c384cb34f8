"""Γ-centred k-meshes, folded by symmetry."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from newns.arrays import Array, ComplexArray, IntArray, RealArray
from newns.electronic.calculation import Calculation, Mesh
from newns.electronic.symmetry import GENERIC_K, Operation, site_operations, symmetry_errors
from newns.errors import InputError
from newns.formatting import mesh_name
from newns.model.poles import symmetrized

MeshLike = str | int | Sequence[int]

MAX_KPOINTS = 100_000
# A DFT grid breaks symmetry by less than this; magnetic order or a wrong convention, by far more.
_TOLERANCES = (2e-3, 1e-4)  # H in eV, S
_COUPLED = 1e-2  # eV of hopping along an axis that makes it worth sampling
_DEFAULT_LENGTH = 25.0  # Å spanned by a default mesh's supercell


@dataclass(frozen=True, eq=False)
class FoldedMesh:
    """The k-points that stand for a whole mesh.

    Attributes:
        shape: the whole mesh.
        kpoints: fractional, (points, 3).
        weights: they sum to 1.
        real: whether k and −k were merged.
        turns: the point group that was used, on the adsorbate's orbitals, (operations, n, n).
        symmetry_error: the largest element by which H breaks that group, in eV.
    """

    shape: Mesh
    kpoints: RealArray
    weights: RealArray
    real: bool
    turns: RealArray
    symmetry_error: float

    def average(self, blocks: Array) -> ComplexArray:
        """Average adsorbate blocks (points, …, n, n) of H, S, G or Q over the whole mesh."""
        mean = np.tensordot(self.weights, blocks, 1)
        return symmetrized((mean + mean.swapaxes(-1, -2)) / 2 if self.real else mean, self.turns)


def sampled_axes(calc: Calculation) -> list[int]:
    """Return the cell axes along which the bands disperse."""
    if calc.kmesh and max(calc.kmesh) > 1:
        return [axis for axis in range(3) if calc.kmesh[axis] > 1]
    matrix = calc.hamiltonian[0]
    strong = [abs(block.data).max(initial=0) > _COUPLED for block in matrix.sparse_blocks()]
    return np.flatnonzero(matrix.translations[strong].any(axis=0)).tolist()


def mesh_shape(calc: Calculation, kmesh: MeshLike | None) -> Mesh:
    """Return the mesh asked for, or the run's own. One or two numbers fill the surface's axes."""
    shape = [1, 1, 1]
    if kmesh is None and calc.kmesh is not None:
        shape = list(calc.kmesh)
    elif kmesh is None:
        for axis in sampled_axes(calc):
            shape[axis] = math.ceil(_DEFAULT_LENGTH / max(calc.atoms.cell.lengths()[axis], 1))
    elif len(numbers := _numbers(kmesh)) == 3:
        shape = numbers
    else:
        axes = sampled_axes(calc)
        if len(numbers) == 1 and axes:
            numbers *= len(axes)
        elif len(axes) != 2:
            axes, numbers = [0, 1], (numbers * 2)[:2]
        for axis, number in zip(axes, numbers, strict=True):
            shape[axis] = number
    if math.prod(shape) > MAX_KPOINTS:
        raise InputError(
            f"the {mesh_name(shape)} mesh is past the limit of {MAX_KPOINTS:,} k-points. "
            "Use a coarser one."
        )
    return shape[0], shape[1], shape[2]


def _numbers(kmesh: MeshLike) -> list[int]:
    text = kmesh if isinstance(kmesh, str) else " ".join(map(str, np.ravel(kmesh)))
    words = re.split(r"[\s,x×*]+", text.strip().lower())
    if len(words) > 3 or not all(re.fullmatch(r"[1-9][0-9]{0,17}(\.0*)?", word) for word in words):
        raise InputError(f"'{text}' is not a k-mesh. Give whole numbers from 1, such as 15x15x1.")
    return [int(float(word)) for word in words]


def fold(calc: Calculation, shape: Mesh, adsorbate: IntArray, *, symmetry: bool) -> FoldedMesh:
    """Fold by time reversal and, if asked, by the operations that H and S are seen to have."""
    rows = calc.orbitals.on_atoms(adsorbate)
    grid = np.indices(shape).reshape(3, -1).T / shape
    images: list[RealArray] = [grid]
    turns, error = [np.eye(len(rows))], 0.0
    if symmetry and len(grid) > 1 and calc.orbitals.have_shapes:
        operations, matrices, error = verified_operations(calc, shape, adsorbate)
        images += [operation.turn(grid) for operation in operations[1:]]
        turns += [matrix[rows][:, rows].toarray() for matrix in matrices[1:]]
    if calc.is_real:
        images += [-image for image in images]
    labels = [
        np.ravel_multi_index(np.rint(image * shape).astype(int).T, shape, "wrap")
        for image in images
    ]
    first, counts = np.unique(np.min(labels, axis=0), return_counts=True)
    return FoldedMesh(shape, grid[first], counts / len(grid), calc.is_real, np.array(turns), error)


def verified_operations(
    calc: Calculation, shape: Mesh, adsorbate: IntArray
) -> tuple[list[Operation], list[Any], float]:
    """Return the operations that the mesh, H and S have, their orbital matrices and H's error."""
    operations, turns = [], []
    for operation in site_operations(calc.atoms, adsorbate):
        steps = operation.turn(np.diag(1 / np.array(shape))) * shape
        turn = operation.on_orbitals(calc.orbitals) if np.allclose(steps, steps.round()) else None
        if turn is not None:
            operations.append(operation)
            turns.append(turn)
    if len(operations) < 2:
        return [], [], 0.0
    errors = symmetry_errors(calc, operations, turns, GENERIC_K)
    kept = np.flatnonzero((errors < _TOLERANCES).all(axis=1))
    group = [operations[index].fractional for index in kept]
    members = {rotation.tobytes() for rotation in group}
    if any((a @ b).tobytes() not in members for a in group for b in group):
        return [], [], 0.0
    return [operations[i] for i in kept], [turns[i] for i in kept], float(errors[kept, 0].max())
