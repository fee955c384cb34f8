"""The compact form in which the package keeps its larger runs. Users never meet it.

A matrix is kept as whole multiples of a power of two, less a guess: a sum of other runs' matrices.
So a displaced run costs only its difference from the equilibrium one. The repository's
tools/pack_example.py writes them.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms

from newns.arrays import Array, IntArray, RealArray
from newns.electronic.calculation import Calculation
from newns.electronic.lattice import LatticeMatrix
from newns.electronic.orbitals import Orbitals


@dataclass(frozen=True, eq=False)
class Elements:
    """The elements of a run that are not zero.

    Attributes:
        cells: R = 0 and one of each pair ±R, (cells, 3).
        kept: which elements of the (cells, n, n) array they are.
        values: H of each spin and then S, (matrices, elements). Of R = 0, the upper triangle.
    """

    cells: IntArray
    kept: Array
    values: RealArray

    def matrices(self) -> list[LatticeMatrix]:
        """Return H of each spin, and S."""
        matrices, home = [], ~self.cells.any(axis=1)
        blocks = np.zeros(self.kept.shape)
        for values in self.values:
            blocks[self.kept] = values
            upper = np.triu(blocks[home])
            blocks[home] = upper + np.triu(upper, 1).swapaxes(1, 2)
            matrices.append(LatticeMatrix.from_blocks(self.cells, blocks))
        return matrices


ElementsOf = Callable[[str], Elements]


def unpack_elements(path: Path, elements_of: ElementsOf) -> Elements:
    """Return the elements of a packed run."""
    with np.load(path) as file:
        guess = json.loads(file["record"].item())["guess"]
        rest = [step * _from_bytes(file[f"bytes{i}"]) for i, step in enumerate(file["steps"])]
        if guess:
            like = elements_of(next(iter(guess)))
            return Elements(like.cells, like.kept, np.array(rest) + guessed(guess, elements_of))
        cells, size = file["cells"], file["orbitals"].shape[1]
        kept = np.unpackbits(file["kept"], count=len(cells) * size**2).view(bool)
        return Elements(cells, kept.reshape(-1, size, size), np.array(rest))


def unpack(path: Path, elements: Elements) -> Calculation:
    """Return the run that a packed file describes, given its elements."""
    with np.load(path) as file:
        record: dict[str, Any] = json.loads(file["record"].item())
        sites, cell, orbitals = file["atoms"], file["cell"], Orbitals(*file["orbitals"])
    atoms = Atoms(sites[:, 0].astype(int), sites[:, 1:], cell=cell[:, 1:], pbc=cell[:, 0])
    *hamiltonian, overlap = elements.matrices()
    del record["guess"]
    record["notes"] = tuple(record["notes"])
    return Calculation(atoms, orbitals, tuple(hamiltonian), overlap, **record)


def guessed(guess: Mapping[str, float], elements_of: ElementsOf) -> RealArray | float:
    """Return the weighted sum of some runs' elements."""
    return sum((weight * elements_of(name).values for name, weight in guess.items()), 0.0)


def _from_bytes(ranks: Array) -> IntArray:
    """Return numbers from their bytes by rank, in which 0, 1, 2, 3 stand for 0, −1, 1, −2."""
    whole = np.zeros((ranks.shape[1], 8), np.uint8)
    whole[:, : len(ranks)] = ranks.T
    folded = whole.view("<i8").ravel()
    return np.asarray((folded >> 1) ^ -(folded & 1))
