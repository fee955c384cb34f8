"""The text files that stand beside a SIESTA run's matrices and fill in what those lack."""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby
from pathlib import Path

import numpy as np
from ase import Atoms

from newns.arrays import IntArray, RealArray
from newns.electronic.calculation import Mesh
from newns.errors import InputError
from newns.files import read_text
from newns.readers.folders import companion, head, matching, plain_name
from newns.readers.interpolation import mesh_of
from newns.readers.parsing import damaged, integers, numbers, parsing
from newns.readers.printed import Levels
from newns.readers.siesta.fdf import Fdf
from newns.readers.siesta.log import Log, logs_in
from newns.readers.siesta.species import Species, element_numbers
from newns.units import BOHR

_SAME_LEVEL = 2e-3  # eV


class Companions:
    """Looks for label.EIG, label.XV and the like. For Si.1.HSX the label is Si.1, or else Si."""

    def __init__(self, matrices: Path) -> None:
        self._folder = matrices.parent
        self.label = plain_name(matrices).rpartition(".")[0]
        self._labels = [self.label, re.sub(r"\.\d+$", "", self.label)]

    def find(self, suffix: str) -> Path | None:
        """Return the run's file with this suffix."""
        return companion(self._folder, *(f"{label}.{suffix}" for label in self._labels))

    @cached_property
    def fermi_levels(self) -> list[float]:
        """The first line of the `.EIG` file."""
        if not (path := self.find("EIG")):
            return []
        with parsing(path):
            line, newline, _ = read_text(path).lstrip().partition("\n")
            if not newline or not 1 <= len(levels := numbers(line)) <= 2:
                raise damaged("its first line is not the Fermi level")
            return [*levels.tolist()]

    def levels(self, cell: RealArray, fermi_energy: float | None) -> list[Levels]:
        """Return the eigenvalues of the `.EIG` file, unless its Fermi level is another run's."""
        path, kpoints = self.find("EIG"), self._kpoints(cell)
        # TranSIESTA's matrices are those of the open system, and its .EIG of the closed one.
        if not path or self.find("TSDE"):
            return []
        with parsing(path):
            level, header, *rest = [*read_text(path).lstrip().split("\n", 2), "", ""]
            words, sizes = numbers(rest[0]), integers(numbers(header))
            if len(sizes) != 3 or not len(words) or not _agree(numbers(level), fermi_energy):
                return []
            bands, spins, count = sizes.tolist()
            if len(words) != count * (1 + bands * spins):
                raise damaged(f"it does not hold the levels of {count} k-points")
            if kpoints is None or len(kpoints) != count:
                return []
            table = words.reshape(count, -1)[:, 1:].reshape(count, spins, bands)
            return [
                Levels(kpoints[k], spin, table[k, spin]) for k in (0, -1) for spin in range(spins)
            ]

    def structures(self) -> Iterator[Atoms]:
        """Yield the structures in `.STRUCT_OUT`, and then in `.XV`, which may be a step ahead."""
        for suffix, cell_width, atom_width in (("STRUCT_OUT", 3, 5), ("XV", 6, 8)):
            if not (path := self.find(suffix)):
                continue
            with parsing(path):
                values = numbers(read_text(path))
                cell = values[: 3 * cell_width].reshape(3, cell_width)[:, :3]
                table = values[3 * cell_width + 1 :].reshape(-1, atom_width)
                if len(table) != values[3 * cell_width] or not np.isfinite(values).all():
                    raise damaged("atoms are missing")
                places = table[:, 2:5] * BOHR if suffix == "XV" else table[:, 2:5] @ cell
                cell = cell * BOHR if suffix == "XV" else cell
                atoms = Atoms(element_numbers(integers(table[:, 1])), places, cell=cell, pbc=True)
            yield atoms

    def orbitals(self, counts: IntArray) -> list[Species] | None:
        """Return each atom's species, from the `.ORB_INDX` file."""
        if not (path := self.find("ORB_INDX")):
            return None
        with parsing(path):
            size = int(counts.sum())
            rows = [line.split() for line in head(path, 4096 + 256 * size).decode().splitlines()]
            rows = [row for row in rows[1:] if row and row[0].isdigit()][:size]
            atoms = [[*own] for _, own in groupby(rows, key=lambda row: row[1])]
            if [len(atom) for atom in atoms] != counts.tolist():
                raise InputError("it lists other orbitals than the matrices have. Remove it.")
            quantum = [[tuple(int(row[i]) for row in atom) for i in (5, 6)] for atom in atoms]
            return [Species(atom[0][3], n, l) for atom, (n, l) in zip(atoms, quantum, strict=True)]

    @cached_property
    def _inputs(self) -> list[tuple[Path, Fdf]]:
        """The input files with the run's label or, if the matrices were renamed, all of them."""
        inputs = [(path, Fdf(path)) for path in matching(self._folder, r".*\.fdf")]
        return [each for each in inputs if each[1].label in self._labels] or inputs

    def atomic_numbers(self, count: int) -> IntArray | None:
        """Return the atomic numbers from a structure or an input file with that many atoms."""
        for atoms in self.structures():
            if len(atoms) == count:
                return np.asarray(atoms.numbers)
        found = set()
        for path, fdf in self._inputs:
            with parsing(path):
                found.add(tuple(fdf.atomic_numbers()))
        fitting = [each for each in found if len(each) == count]
        return element_numbers(np.array(fitting[0])) if len(fitting) == 1 else None

    @property
    def fix_spin(self) -> bool:
        """Whether the run's own input file fixes the spin."""
        own = [fdf for _, fdf in self._inputs if fdf.label in self._labels]
        return bool(own) and all(fdf.flag("spinfix") or fdf.flag("fixspin") for fdf in own)

    @property
    def basis(self) -> str | None:
        """The basis size, where the run's own input file sets one for all species."""
        sizes = {
            "".join(fdf.values.get("paobasissize", []))
            for _, fdf in self._inputs
            if fdf.label in self._labels and not {"paobasis", "paobasissizes"} & set(fdf.blocks)
        }
        return sizes.pop().upper() if len(sizes) == 1 else None

    def _kpoints(self, cell: RealArray) -> RealArray | None:
        if not (path := self.find("KP")):
            return None
        with parsing(path):
            values = numbers(read_text(path))
            if not len(values) or len(values) != 1 + 5 * values[0]:
                raise damaged("k-points are missing")
            return np.asarray(values[1:].reshape(-1, 5)[:, 1:4] @ cell.T / (2 * np.pi * BOHR))

    def kmesh(self, cell: RealArray) -> Mesh | None:
        """Return the mesh that holds the points of the `.KP` file, or that of the input file."""
        if (points := self._kpoints(cell)) is not None:
            with parsing(self._folder / f"{self.label}.KP"):
                return mesh_of(points, tolerance=1e-4)
        meshes = set()
        for path, fdf in self._inputs:
            with parsing(path):
                meshes.add(mesh_of_supercell(fdf.kgrid()))
        meshes.discard(None)
        return meshes.pop() if len(meshes) == 1 else None

    def log(self, fermi_energy: float | None) -> Log | None:
        """Return the run's log, if it is here.

        A log that ends at another Fermi level is another run's. One that ends at the same level
        is preferred, and then the newest.
        """
        logs = [log for log in logs_in(self._folder) if log.label in self._labels]
        logs = [log for log in logs if _agree(log.fermi_levels, fermi_energy)]
        logs.sort(key=lambda log: fermi_energy is not None and bool(log.fermi_levels))
        return logs[-1] if logs else None


def _agree(levels: Sequence[float] | RealArray, level: float | None) -> bool:
    """Whether a level is one of these or their mean, or either side is unknown."""
    if level is None or not len(levels):
        return True
    return bool(abs(np.r_[levels, np.mean(levels)] - level).min() < _SAME_LEVEL)


def mesh_of_supercell(kgrid: IntArray | list[list[int]] | None) -> Mesh | None:
    """Return the coarsest mesh that holds the k-points of an integer supercell."""
    if kgrid is None or round(np.linalg.det(kgrid)) == 0:
        return None
    return mesh_of(np.r_[np.zeros((1, 3)), np.linalg.inv(kgrid)])
