"""ABACUS's INPUT, STRU, KPT and orbital files, which stand in for a missing log."""

import re
from pathlib import Path

import numpy as np
from ase import Atoms

from newns.arrays import RealArray
from newns.electronic.calculation import Mesh
from newns.electronic.orbitals import SHELL_LETTERS
from newns.errors import InputError
from newns.files import read_text
from newns.readers.abacus.log import symbol_of
from newns.readers.folders import companion, head
from newns.readers.parsing import damaged, numbers, parsing
from newns.units import BOHR

_SAME_ATOM = 0.45  # of a cell; a relaxation moves an atom less
_CUBIC = {
    "sc": np.eye(3),
    "fcc": np.array([[-1, 0, 1], [0, 1, 1], [-1, 1, 0]]) / 2,
    "bcc": np.array([[1, 1, 1], [-1, 1, 1], [-1, -1, 1]]) / 2,
}


def _rows(path: Path) -> list[list[str]]:
    lines = (re.split(r"#|(?:^|\s)//", line)[0] for line in read_text(path).splitlines())
    return [line.split() for line in lines if line.strip()]


class Inputs:
    """The input files in a run's folder, which is the output folder or the one above it."""

    def __init__(self, output: Path) -> None:
        self._folders = [output]
        if output.resolve().name.startswith("OUT."):
            self._folders.append(output.resolve().parent)
        path = self._find("INPUT")
        self.settings = {row[0].lower(): row[1] for row in _rows(path) if row[1:]} if path else {}
        self.stru = self._find(self.settings.get("stru_file", "STRU"))

    def _find(self, name: str) -> Path | None:
        return next(filter(None, (companion(folder, name) for folder in self._folders)), None)

    def kmesh(self) -> Mesh | None:
        """Return the mesh of an automatic KPT file."""
        path = self._find(self.settings.get("kpoint_file", "KPT"))
        if path is None:
            return None
        with parsing(path):
            rows = _rows(path)
            if len(rows) < 4 or rows[1][0] != "0":
                return None
            return int(rows[3][0]), int(rows[3][1]), int(rows[3][2])

    def _sections(self) -> dict[str, list[list[str]]]:
        sections: dict[str, list[list[str]]] = {}
        section: list[list[str]] = []
        for row in _rows(self.stru) if self.stru else []:
            if re.fullmatch(r"[A-Z]{3,}_[A-Z_]+", row[0]):
                section = sections.setdefault(row[0], [])
            else:
                section.append(row)
        return sections

    def structure(self) -> Atoms | None:
        """Return the atoms of STRU."""
        if self.stru is None:
            return None
        with parsing(self.stru):
            sections = self._sections()
            scale = BOHR * numbers(sections["LATTICE_CONSTANT"][0][0])[0]
            cell = scale * self._lattice(sections)
            symbols, places = [], []
            for label, rows in self._species(sections):
                symbols += [symbol_of(label)] * len(rows)
                places += [numbers(" ".join(row[:3])).reshape(3) for row in rows]
            kind = sections["ATOMIC_POSITIONS"][0][0].lower().partition("_center")[0]
            lengths = {"cartesian": scale, "cartesian_au": BOHR, "cartesian_angstrom": 1.0}
            axes = cell if kind == "direct" else lengths[kind] * np.eye(3)
            return Atoms(symbols, np.array(places) @ axes, cell=cell, pbc=True)

    def _lattice(self, sections: dict[str, list[list[str]]]) -> RealArray:
        name = self.settings.get("latname", "none")
        if "LATTICE_VECTORS" in sections:
            words = [word for row in sections["LATTICE_VECTORS"] for word in row[:3]]
            return numbers(" ".join(words)).reshape(3, 3)
        if name in _CUBIC:
            return np.asarray(_CUBIC[name], dtype=float)
        if name not in ("hexagonal", "st", "so"):
            raise InputError(
                f"it has no LATTICE_VECTORS, and latname is {name}. "
                "Put running_scf.log, which has the cell, beside the matrices."
            )
        ratios = [float(word) for word in sections["LATTICE_PARAMETERS"][0]]
        second = {"hexagonal": [-0.5, 0.75**0.5, 0], "st": [0, 1, 0], "so": [0, ratios[0], 0]}
        return np.array([[1, 0, 0], second[name], [0, 0, ratios[name == "so"]]])

    @staticmethod
    def _species(sections: dict[str, list[list[str]]]) -> list[tuple[str, list[list[str]]]]:
        """Return each species' label and its atoms' lines."""
        rows, species = sections["ATOMIC_POSITIONS"][1:], []
        while rows:
            count = int(rows[2][0])
            if not 0 <= count <= len(rows) - 3:
                raise damaged("atoms are missing")
            species.append((rows[0][0], rows[3 : 3 + count]))
            rows = rows[3 + count :]
        return species

    def shells(self) -> list[list[int]] | None:
        """Return each atom's shells, from the orbital files or their names, as in …_2s2p1d.orb."""
        if self.stru is None:
            return None
        with parsing(self.stru):
            sections = self._sections()
            bases = [self._basis(row[0]) for row in sections.get("NUMERICAL_ORBITAL", [])]
            species = self._species(sections)
            if len(bases) != len(species) or not all(bases):
                return None
            return [basis for basis, (_, rows) in zip(bases, species, strict=True) for _ in rows]

    def basis_names(self) -> dict[str, str]:
        """Return each species' orbital file."""
        sections = self._sections()
        names = "ATOMIC_SPECIES", "NUMERICAL_ORBITAL"
        pairs = zip(*(sections.get(name, []) for name in names), strict=False)
        return {species[0]: Path(file[0]).name.removesuffix(".orb") for species, file in pairs}

    def pseudopotentials(self) -> dict[str, str]:
        """Return each element's pseudopotential file."""
        species = self._sections().get("ATOMIC_SPECIES", [])
        return {symbol_of(row[0]): Path(row[2]).name for row in species if len(row) > 2}

    def unwrapped(self, atoms: Atoms) -> Atoms:
        """Return the atoms in the cells where STRU has them. ABACUS prints them wrapped."""
        try:
            given = self.structure()
        except InputError:  # the log has all that is needed
            return atoms
        if given is None or len(given) != len(atoms) or given.cell.rank < 3 or atoms.cell.rank < 3:
            return atoms
        offsets = given.get_scaled_positions(wrap=False) - atoms.get_scaled_positions(wrap=False)
        if not abs(offsets - np.rint(offsets)).max() < _SAME_ATOM:
            return atoms
        positions = atoms.positions + np.rint(offsets) @ atoms.cell[:]
        return Atoms(atoms.numbers, positions, cell=atoms.cell, pbc=True)

    def _basis(self, name: str) -> list[int]:
        path = self._find(str(Path(self.settings.get("orbital_dir", ""), name)))
        header = head(path).decode("latin-1").lower() if path else ""
        found = re.findall(r"number of ([a-z])orbital-->\s*(\d\d?)", header)
        if not found and (tag := re.search(r"_((?:\d[spdfg])+)\.orb$", name)):
            found = [(letter, count) for count, letter in re.findall(r"(\d)(\w)", tag[1])]
        return [SHELL_LETTERS.index(letter) for letter, count in found for _ in range(int(count))]
