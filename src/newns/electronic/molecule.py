"""A molecule with its basis, and the chemical names of its orbitals."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from ase import Atoms
from scipy.optimize import linear_sum_assignment
from scipy.spatial.transform import Rotation

from newns.arrays import Array, IntArray, RealArray
from newns.electronic.adsorbate import joining_shifts
from newns.electronic.orbitals import Orbitals
from newns.electronic.symmetry import Operation
from newns.electronic.valence import core

_STRAIGHT = 0.05  # Å from the axis
_ANTIBONDING = -0.05  # overlap population
_AXIAL_LETTERS = "σπδφγηικ"


@dataclass(frozen=True, eq=False)
class Molecule:
    """Atoms in one piece, with positions in Å from their centre, and the orbitals on them."""

    numbers: IntArray
    positions: RealArray
    orbitals: Orbitals

    @classmethod
    def of(cls, atoms: Atoms, indices: IntArray, orbitals: Orbitals) -> "Molecule":
        """Cut the atoms with these ascending indices out of a structure and its basis."""
        positions = (atoms.positions + joining_shifts(atoms, indices) @ atoms.cell[:])[indices]
        own = orbitals[orbitals.on_atoms(indices)]
        local = Orbitals(np.searchsorted(indices, own.atom), own.l, own.m)
        return cls(atoms.numbers[indices], positions - positions.mean(axis=0), local)

    @property
    def formula(self) -> str:
        """Such as "CO"."""
        return str(Atoms(self.numbers).get_chemical_formula())

    @property
    def is_atom(self) -> bool:
        """Whether it is one atom, with orbitals of known shapes."""
        return len(self.numbers) == 1 and self.orbitals.have_shapes

    @cached_property
    def is_linear(self) -> bool:
        """Whether it has several atoms on one line, with orbitals of known shapes."""
        if len(self.numbers) < 2 or not self.orbitals.have_shapes:
            return False
        return bool(abs(self.positions @ self.axial_frame[:, :2]).max() < _STRAIGHT)

    @cached_property
    def axial_frame(self) -> RealArray:
        """The least rotation that takes z to the long axis, from the first atom to the last."""
        axis = np.linalg.svd(self.positions)[2][0]
        axis *= np.copysign(1, axis @ (self.positions[-1] - self.positions[0]))
        flip = np.diag([1.0, 1, 1] if axis[2] > -1e-6 else [1.0, -1, -1])
        return np.asarray(Rotation.align_vectors([axis], [flip[2]])[0].as_matrix() @ flip)

    def turn(self, rotation: RealArray) -> RealArray:
        """Return the matrix that turns the coefficients of an orbital about each atom."""
        matrix = Operation.about_atoms(rotation, len(self.numbers)).on_orbitals(self.orbitals)
        return np.eye(len(self.orbitals)) if matrix is None else np.asarray(matrix.toarray())

    def atomic_rows(self, vectors: Array, overlap: Array) -> IntArray:
        """Name an atom's ascending levels: the k-th of one shape goes to its k-th function."""
        shapes = self.orbitals.l**2 + self.orbitals.l + self.orbitals.m
        alike = shapes[:, None] == shapes
        found = linear_sum_assignment(mulliken_shares(vectors, overlap).T @ alike, maximize=True)[1]
        for shape in np.unique(shapes):
            levels = np.flatnonzero(shapes[found] == shape)
            found[levels] = np.flatnonzero(shapes == shape)[: len(levels)]
        return np.asarray(found)

    def axial_names(self, vectors: Array, overlap: Array, cores: int, filled: int) -> list[str]:
        """Name a linear molecule's ascending levels, as in 5σ and 2π*x.

        The first `cores` are core levels, and the first `filled` are full. The numbers count the
        core that a pseudopotential hides. A star marks an antibonding level that has room.
        """
        back, m = self.turn(self.axial_frame.T), self.orbitals.m
        vectors, overlap = back @ vectors, back @ overlap @ back.T
        shares = mulliken_shares(vectors, overlap)
        axial = np.argmax([shares[abs(m) == value].sum(axis=0) for value in range(m.max() + 1)], 0)
        between = overlap * (self.orbitals.atom[:, None] != self.orbitals.atom)
        starred = mulliken_shares(vectors, between).sum(axis=0) < _ANTIBONDING
        shells = [l for number in self.numbers.tolist() for _, l in core(number)]
        seen = Counter(value for l in shells for value in abs(np.arange(-l, l + 1)).tolist())
        seen.subtract(axial[:cores].tolist())
        names = []
        for index, value in enumerate(axial.tolist()):
            number = max(seen[value], 0) // (2 if value else 1) + 1
            seen[value] += 1
            star = "*" if starred[index] and index >= filled else ""
            cosine = shares[m == value, index].sum() > shares[m == -value, index].sum()
            side = ("x" if cosine else "y") if value else ""
            names.append(f"{number}{_AXIAL_LETTERS[value]}{star}{side}")
        return names


def mulliken_shares(vectors: Array, overlap: Array) -> RealArray:
    """Return Mulliken's share of each basis function (rows) in each vector (columns)."""
    return np.asarray((vectors.conj() * (overlap @ vectors)).real)
