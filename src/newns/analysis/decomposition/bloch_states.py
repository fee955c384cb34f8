"""Bloch states in Löwdin's orthonormal basis, S^½ C, at every point of a mesh.

Where time reversal holds, k and −k form one real block: a complex vector becomes the real one
(Re, Im), and a state ψ becomes the two real states ψ and iψ.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from newns.arrays import Array, IntArray, RealArray, adjoint
from newns.mapping.mesh import verified_operations
from newns.mapping.problem import Problem
from newns.mapping.reference.semicore import Ranges, within
from newns.mapping.stream import Result, over_kpoints


@dataclass(frozen=True)
class Wave:
    """The eigenvectors at one k of S, with values `norms`, and of S^-½ H S^-½, with `levels`.

    `hamiltonian` and `overlap` are the adsorbate's columns of H and S, on the same rows.
    """

    k: RealArray
    weight: float
    paired: bool
    real: bool
    levels: RealArray
    states: Array
    norms: RealArray
    axes: Array
    hamiltonian: Array
    overlap: Array

    def stacked(self, columns: Array) -> Array:
        """Return complex column vectors in this block's form."""
        if self.paired:
            return np.vstack([columns.real, columns.imag])
        return columns.real if self.real else columns.astype(complex)

    def home(self, columns: Array, cell: IntArray | None = None) -> Array:
        """Return this block's part of functions that lie in one cell, by default cell 0."""
        phase = 1 if cell is None else np.exp(-2j * np.pi * self.k @ cell)
        return self.stacked(np.sqrt(self.weight) * phase * columns)

    def of_overlap(self, values: RealArray, columns: Array) -> Array:
        """Return f(S) times the columns, for the `values` f(norms)."""
        return np.asarray(self.axes @ (values[:, None] * (adjoint(self.axes) @ columns)))

    def block(self) -> tuple[RealArray, Array]:
        """Return the block's ascending levels, and its states as columns."""
        if not self.paired:
            return self.levels, self.stacked(self.states)
        both = (self.states[:, :, None] * np.array([1, 1j])).reshape(len(self.states), -1)
        return self.levels.repeat(2), self.stacked(both)


class Waves:
    """The whole cell's states if the neighbours belong to the bath, or else the surface's.

    Only the folded mesh is solved, with H and S averaged over each point's own symmetries. The
    rest follows by rotation, so that degenerate states are degenerate to rounding. The states in
    the `semicore` ranges are hidden from the adsorbate.
    """

    def __init__(self, problem: Problem, *, symmetry: bool, semicore: Ranges = ()) -> None:
        self.problem, self.semicore = problem, semicore
        calc = problem.calc
        self.rows = np.arange(calc.size) if problem.lateral else problem.bath_rows
        self.operations: list[Any] = []
        self.turns: list[Any] = []
        if symmetry and calc.orbitals.have_shapes:
            found = verified_operations(calc, problem.mesh.shape, problem.adsorbate)
            self.operations, self.turns = found[:2]

    def map(self, job: Callable[[Wave], Result], spin: int) -> Iterator[Result]:
        """Yield job(wave) for each block of the mesh, on threads."""

        def run(batch: RealArray) -> list[Result]:
            return [job(wave) for k in batch for wave in self._star(k, spin)]

        return over_kpoints(run, self.problem.mesh.kpoints, self.problem.calc.size, "Bloch states")

    def _star(self, k: RealArray, spin: int) -> Iterator[Wave]:
        mesh, rows, own = self.problem.mesh, self.rows, self.problem.partition.own
        images = self._images(k)
        paired = mesh.real and self._index(k) != self._index(-k)
        hamiltonian, overlap = (
            m.real if mesh.real and not paired else m for m in self._matrices(k, spin, images)
        )
        norms, axes = np.linalg.eigh(overlap[np.ix_(rows, rows)])
        scaled = axes / np.sqrt(norms)
        levels, states = np.linalg.eigh(adjoint(scaled) @ hamiltonian[np.ix_(rows, rows)] @ scaled)
        states = axes @ states
        weight = (1 + paired) / np.prod(mesh.shape)
        seen: set[int] = set()
        for image, atomic in images:
            if self._index(image) in seen:
                continue
            seen |= {self._index(image), self._index(-image if mesh.real else image)}
            unitary = self._separated(atomic)
            turn, back = unitary[rows][:, rows], adjoint(unitary[own][:, own].toarray())
            columns = (turn @ m[np.ix_(rows, own)] @ back for m in (hamiltonian, overlap))
            yield Wave(
                *(image, weight, paired, mesh.real),
                *(levels, turn @ states, norms, turn @ axes, *columns),
            )

    def _separated(self, unitary: Any) -> Any:
        """Return a symmetry's matrix in the basis of `Partition.separated`."""
        partition = self.problem.partition
        block, turn = np.ix_(partition.rows, partition.rows), partition.completed
        changed = sparse.lil_array(unitary, dtype=np.result_type(unitary.dtype, turn))
        changed[block] = np.linalg.solve(turn, changed[block].toarray() @ turn)
        return changed.tocsr()

    def _index(self, k: RealArray) -> int:
        shape = self.problem.mesh.shape
        return int(np.ravel_multi_index(tuple(np.rint(k * shape).astype(int)), shape, "wrap"))

    def _images(self, k: RealArray) -> list[tuple[RealArray, Any]]:
        """Return each k' with the U for which M(k') = U M(k) U†."""
        calc = self.problem.calc
        images = [(k, sparse.eye_array(calc.size, format="csr"))]
        for operation, turn in zip(self.operations[1:], self.turns[1:], strict=True):
            image = operation.turn(k)
            phases = np.exp(-2j * np.pi * operation.shifts[calc.orbitals.atom] @ image)
            images.append((image, sparse.csr_array(turn @ sparse.diags_array(phases))))
        return images

    def _matrices(
        self, k: RealArray, spin: int, images: list[tuple[RealArray, Any]]
    ) -> list[Array]:
        problem = self.problem
        hamiltonian, overlap = problem.calc.matrices_at(k)
        matrices: list[Array] = []
        for matrix in (hamiltonian[spin], overlap):
            copies = [(u, matrix) for at, u in images if self._index(at) == self._index(k)]
            if problem.mesh.real:
                copies += [
                    (u, matrix.conj()) for at, u in images if self._index(-at) == self._index(k)
                ]
            matrices.append(np.mean([u.conj().T @ copy @ u for u, copy in copies], axis=0))
        probes = problem.partition.probes(matrices[1])
        if self.semicore:
            levels, states = eigh(*matrices, subset_by_value=(-np.inf, self.semicore[-1][1]))
            deep = states[:, within(levels, self.semicore)]
            probes = probes - matrices[1] @ deep @ (adjoint(deep) @ probes)
        return [problem.partition.separated(matrix, probes) for matrix in matrices]
