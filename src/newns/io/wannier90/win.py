"""Wannier90's input file, and the centres of its functions."""

import re
from pathlib import Path

import numpy as np
from ase import Atoms

from newns.arrays import RealArray
from newns.electronic.calculation import Mesh
from newns.errors import InputError
from newns.files import read_text
from newns.io.folders import companion
from newns.io.parsing import NUMBER, damaged, element_of, integers, numbers, parsing
from newns.units import BOHR

_BLOCK = re.compile(r"(?ms)^[ \t]*begin[ \t:=]*(\w+)(.*?)^[ \t]*end[ \t:=]*\1")


class Win:
    """The keywords and blocks of a `.win` file, in lower case."""

    def __init__(self, path: Path) -> None:
        self._path = path
        text = re.sub(r"[!#].*", "", read_text(path)).lower()
        self._blocks = dict(_BLOCK.findall(text))
        lines = (re.sub("[=:,]", " ", line).split() for line in _BLOCK.sub("", text).splitlines())
        self._values = {words[0]: words[1:] for words in lines if words}

    def word(self, name: str) -> str:
        """Return a keyword's value, or "" if it is not set."""
        return " ".join(self._values.get(name, []))

    def flag(self, name: str, default: bool = False) -> bool:
        """Return a logical, written as T, true or .true."""
        return self.word(name).lstrip(".").startswith("t") if name in self._values else default

    def fermi_energy(self) -> float | None:
        """Return the Fermi level, if the user put it there."""
        with parsing(self._path):
            return float(numbers(word)[0]) if (word := self.word("fermi_energy")) else None

    def mesh(self) -> Mesh:
        """Return mp_grid."""
        with parsing(self._path):
            mesh = integers(numbers(self.word("mp_grid"))).tolist()
            if len(mesh) != 3 or min(mesh) < 1:
                raise InputError("it has no mp_grid of three numbers. Use the run's own file.")
            return mesh[0], mesh[1], mesh[2]

    def _table(self, name: str) -> tuple[list[list[str]], float]:
        """Return a block's rows, and its unit of length in Å."""
        if name not in self._blocks:
            raise InputError(f"it has no whole block {name}. Use the run's own file.")
        lines = self._blocks[name].replace(",", " ").splitlines()
        rows = [line.split() for line in lines if line.strip()]
        if len(rows[0]) > 1:
            return rows, 1.0
        return rows[1:], BOHR if rows[0][0].startswith("bohr") else 1.0

    def structure(self) -> Atoms:
        """Return the atoms and the cell."""
        with parsing(self._path):
            rows, unit = self._table("unit_cell_cart")
            cell = unit * numbers(" ".join(map(" ".join, rows))).reshape(3, 3)
            fractional = "atoms_frac" in self._blocks
            rows, unit = self._table("atoms_frac" if fractional else "atoms_cart")
            places = np.array([numbers(" ".join(row[1:4])).reshape(3) for row in rows])
            places = places @ cell if fractional else places * unit
            if not (np.isfinite(places).all() and 1e-3 < abs(np.linalg.det(cell)) < np.inf):
                raise damaged("its cell is flat or a coordinate is not finite")
            return Atoms([element_of(row[0]) for row in rows], places, cell=cell, pbc=True)


def read_centres(folder: Path, seed: str, win: Win, size: int) -> RealArray:
    """Return the centres in Å, in the cells that H(R) refers to."""
    # With translate_home_cell the .xyz file wraps the centres, and H(R) does not follow them.
    wrapped = win.flag("translate_home_cell")
    if not wrapped and (path := companion(folder, f"{seed}_centres.xyz")):
        rows = [line.split() for line in read_text(path).splitlines()[2:]]
        words, unit = [" ".join(row[1:4]) for row in rows if row[:1] == ["X"]], 1.0
        complete = bool(rows) and rows[-1][:1] != ["X"]
    elif path := companion(folder, f"{seed}.wout"):
        _, complete_mark, final = read_text(path).rpartition("Final State")
        final, end, _ = final.partition("Sum of centres")
        triples = re.findall(r"WF centre and spread +\d+ +\((.*)\)", final)
        words = [" ".join(re.findall(NUMBER, triple)) for triple in triples]
        unit = BOHR if win.word("length_unit").startswith("bohr") else 1.0
        complete = bool(complete_mark and end)
    else:
        raise InputError(
            f"{folder / seed}.wout is missing, and translate_home_cell has moved the centres in "
            "the .xyz file. Put the .wout file beside it."
            if wrapped
            else f"{folder / seed}_centres.xyz is missing. Add `write_xyz = true` to {seed}.win "
            f"and run Wannier90 again, or put {seed}.wout beside it."
        )
    with parsing(path):
        centres = numbers(" ".join(words))
        if not complete or len(centres) != 3 * size or not np.all(abs(centres) < 1e6):
            raise damaged(f"it does not hold the centres of {size} functions")
        return unit * centres.reshape(size, 3)
