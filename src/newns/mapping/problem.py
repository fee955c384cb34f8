"""A calculation with the choices that define its model, checked once for every route."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from newns.arrays import Array, ComplexArray, IntArray, adjoint, hermitian_part
from newns.electronic.adsorbate import (
    Selection,
    describe_atoms,
    guess_adsorbate,
    joining_shifts,
    select_atoms,
)
from newns.electronic.bands import Bands
from newns.electronic.calculation import Calculation, not_a_run
from newns.errors import InputError, naming
from newns.mapping.mesh import FoldedMesh, MeshLike, fold, mesh_shape
from newns.mapping.reference.atomic_basis import invariant, placed_reference
from newns.mapping.reference.orbitals import Reference, orthonormalized
from newns.mapping.stream import Result, over_matrices
from newns.model.choice import OrbitalChoice, OrbitalsLike
from newns.model.poles import symmetrized
from newns.model.recipe import ALL, Recipe
from newns.model.schemes import REFERENCE, Partition, scheme_named
from newns.model.source import Source
from newns.progress import tell


def adsorbate_atoms(calc: Calculation | Bands, adsorbate: Selection | None) -> IntArray:
    """Return the adsorbate's atoms, guessed if need be, provided that they leave a surface."""
    with naming(calc.path):
        if adsorbate is None:
            atoms = guess_adsorbate(calc.atoms)
            tell(f"Guessed the adsorbate: {describe_atoms(calc.atoms, atoms)}.")
        else:
            atoms = select_atoms(calc.atoms, adsorbate)
        count = len(calc.orbitals.on_atoms(atoms))
        if count == 0:
            raise InputError("the adsorbate's atoms have no orbitals. Choose other atoms.")
        if count == calc.size:
            raise InputError("the adsorbate leaves no surface. Name only the molecule's atoms.")
    return atoms


@dataclass(frozen=True, eq=False)
class Problem:
    """`calc` has its adsorbate whole in cell 0. `adsorbate` holds atom indices.

    The mesh's `turns`, the `labels` and the blocks are on the partition's orbitals.
    """

    calc: Calculation
    adsorbate: IntArray
    partition: Partition
    lateral: bool
    mesh: FoldedMesh
    reference: Reference | None = None

    @classmethod
    def of(
        cls,
        calc: Calculation,
        adsorbate: Selection | None = None,
        *,
        scheme: str | None = None,
        lateral: bool = True,
        kmesh: MeshLike | None = None,
        symmetry: bool = True,
        orbitals: OrbitalsLike = None,
        reference: Calculation | None = None,
    ) -> "Problem":
        """Check `build`'s keywords, and fold the mesh."""
        if not isinstance(calc, Calculation):
            raise not_a_run(calc)
        chosen = scheme_named(scheme, has_reference=reference is not None)
        shape = mesh_shape(calc, kmesh)
        atoms = adsorbate_atoms(calc, adsorbate)
        calc = calc.moved(joining_shifts(calc.atoms, atoms))
        partition = Partition.whole(chosen, calc.orbitals.on_atoms(atoms))
        mesh = fold(calc, shape, atoms, symmetry=symmetry)
        problem = cls(calc, atoms, partition, bool(lateral), mesh)
        if reference is None:
            return problem
        placed = placed_reference(calc, atoms, reference, OrbitalChoice.parse(orbitals))
        vectors = orthonormalized(placed.vectors, problem.bare_blocks()[1][0])
        return replace(problem.on_orbitals(vectors), reference=placed)

    def on_orbitals(self, vectors: Array) -> "Problem":
        """Return the problem of given orbitals, with the point group only if it keeps them."""
        overlap = self.bare_blocks()[1][0]
        if found := invariant(vectors, overlap, self.mesh.turns):
            vectors, mesh = found[0], replace(self.mesh, turns=found[1])
        else:
            mesh = fold(self.calc, self.mesh.shape, self.adsorbate, symmetry=False)
            mesh = replace(mesh, turns=np.eye(vectors.shape[1])[None])
        return replace(self, partition=Partition(REFERENCE, self.rows, vectors), mesh=mesh)

    @property
    def bath_rows(self) -> IntArray:
        """The functions that span the bath, after `Partition.separated`."""
        return np.setdiff1d(np.arange(self.calc.size), self.partition.own)

    @property
    def labels(self) -> tuple[str, ...]:
        """The names of the partition's orbitals."""
        return self.reference.labels if self.reference else self.source.labels

    @property
    def rows(self) -> IntArray:
        """The adsorbate's basis functions."""
        return self.partition.rows

    @property
    def source(self) -> Source:
        """What a model remembers of the calculation."""
        return Source.of(self.calc, self.adsorbate)

    @property
    def recipe(self) -> Recipe:
        """The choices, as a model keeps them."""
        return Recipe(
            "poles",
            tuple(self.adsorbate.tolist()),
            self.partition.scheme,
            self.lateral,
            self.mesh.shape,
            len(self.mesh.kpoints),
            len(self.mesh.turns),
            self.mesh.symmetry_error,
            ALL,
            reference=self.reference.levels if self.reference else None,
        )

    def map(
        self, job: Callable[[ComplexArray, ComplexArray], Result], label: str = "k-points"
    ) -> Iterator[Result]:
        """Yield job(H(k) − E_F S(k), S(k)) over the folded mesh, on threads."""
        return over_matrices(job, self.calc, self.mesh.kpoints, label)

    def hermitian_average(self, blocks: Array) -> Array:
        """Average Hermitian adsorbate blocks over the mesh; real if time reversal holds."""
        mean = hermitian_part(self.mesh.average(blocks))
        return mean.real if self.mesh.real else mean

    def bare_blocks(self) -> tuple[Array, Array]:
        """Return H_aa − E_F S_aa and S_aa, averaged over the mesh, each (spin, n, n)."""
        calc, block, orbitals = self.calc, np.ix_(self.rows, self.rows), self.partition.orbitals
        means = []
        for matrix in (*calc.hamiltonian, calc.overlap):
            # Only the cells of the mesh's superlattice survive the average.
            cells = matrix.translations[~(matrix.translations % self.mesh.shape).any(axis=1)]
            total = sum(matrix.block(cell)[block] * (2 if cell.any() else 1) for cell in cells)
            total = np.asarray(total, float if calc.is_real else complex)
            means.append(adjoint(orbitals) @ total @ orbitals)
        *hamiltonian, overlap = symmetrized(hermitian_part(np.array(means)), self.mesh.turns)
        return np.array(hamiltonian) - calc.fermi_energy * overlap, np.array([overlap] * calc.spins)
