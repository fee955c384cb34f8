"""What CP2K makes of a template's &CELL and of its atoms' labels."""

from pathlib import Path

import numpy as np
from ase import Atoms
from ase.geometry import cell_to_cellpar, cellpar_to_cell

from newns.arrays import RealArray
from newns.errors import InputError
from newns.files import read_text
from newns.readers.parsing import element_of
from newns.scan.engines.cp2k_input import Section
from newns.scan.engines.engine import INDEX_ARRAY
from newns.units import BOHR

_ANGLES = ("ALPHA_BETA_GAMMA", "ANGLES", "ANGLE")
CELL_KEYS = ("A", "B", "C", "ABC", *_ANGLES, "SYMMETRY", "CELL_FILE_NAME")
_UNITS = {"[angstrom]": 1.0, "[bohr]": BOHR, "[nm]": 10.0, "[deg]": 1.0}
# For each SYMMETRY, the lengths that CP2K averages, and the angles that it sets.
_SYMMETRIES: dict[str, tuple[list[int], list[int]]] = {
    "CUBIC": ([0, 1, 2], [90, 90, 90]),
    "TETRAGONAL": ([0, 1], [90, 90, 90]),
    "TETRAGONAL_AB": ([0, 1], [90, 90, 90]),
    "TETRAGONAL_AC": ([0, 2], [90, 90, 90]),
    "TETRAGONAL_BC": ([1, 2], [90, 90, 90]),
    "ORTHORHOMBIC": ([0], [90, 90, 90]),
    "HEXAGONAL": ([0, 1], [90, 90, 60]),
    "HEXAGONAL_GAMMA_60": ([0, 1], [90, 90, 60]),
    "HEXAGONAL_GAMMA_120": ([0, 1], [90, 90, 120]),
}
_DEFAULT = "DEFAULT"


def cell_vectors(cell: Section) -> RealArray:
    """Return the vectors that CP2K would take from a &CELL, in Å."""
    vectors = _stated_vectors(cell)
    symmetry = "".join(cell.get("SYMMETRY") or ["NONE"]).upper()
    if symmetry in ("NONE", "TRICLINIC"):
        return vectors
    lengths, stated = np.split(cell_to_cellpar(vectors), 2)
    equal, angles = _SYMMETRIES.get(symmetry, ([], []))
    if not equal or not any(np.allclose(stated, each, atol=1e-3) for each in (angles, 90)):
        raise InputError(
            f"the structure has no cell, and SYMMETRY {symmetry} changes the template's. Add the "
            "cell to the structure, or remove SYMMETRY."
        )
    lengths[equal] = lengths[equal].mean()
    return np.asarray(cellpar_to_cell([*lengths, *angles]))


def _stated_vectors(cell: Section) -> RealArray:
    def numbers(*keywords: str) -> RealArray:
        words = cell.get(*keywords) or []
        unit = _UNITS[words.pop(0).lower()] if len(words) == 4 else 1.0
        return np.asarray(unit * np.array(words, float).reshape(3))

    mixed = cell.get("ABC") is not None and cell.get("A", "B", "C") is not None
    try:
        if not (mixed or _is_repeated(cell) or cell.get("CELL_FILE_NAME")):
            if cell.get("ABC") is None:
                return np.array([numbers(axis) for axis in "ABC"])
            angles = numbers(*_ANGLES) if cell.get(*_ANGLES) else [90, 90, 90]
            return np.asarray(cellpar_to_cell([*numbers("ABC"), *angles]))
    except (ValueError, KeyError, AssertionError):
        pass
    raise InputError(
        "the structure has no cell, and the template gives none plainly. Add the cell to the "
        "structure, or A, B and C in Å to the template's &CELL."
    )


def _is_repeated(section: Section) -> bool:
    return section.get("MULTIPLE_UNIT_CELL") not in (None, ["1", "1", "1"])


class Kinds:
    """The &KIND of each atom. A label takes the kind of its name, of its element, or DEFAULT."""

    def __init__(self, subsys: Section, structure: Atoms, folder: Path) -> None:
        kinds = {kind_name(kind): kind for kind in subsys.all("KIND")}
        self._has_default = kinds.pop(_DEFAULT, None) is not None
        self._elements = {name: element_of_kind(kind) for name, kind in kinds.items()}
        listed = [self._resolved(label) for label in _listed_labels(subsys, folder)]
        symbols = [self._elements.get(label.upper()) or element_of(label) for label in listed]
        same_atoms = symbols == [*structure.symbols]
        if same_atoms and any(_is_repeated(each) for each in subsys.sections):
            raise InputError(
                "MULTIPLE_UNIT_CELL repeats the structure, and a scan does not. Give the whole "
                "supercell as the structure."
            )
        known = self._has_default or all(label.upper() in kinds for label in listed)
        self._labels = listed if same_atoms and known else None
        for label, symbol in zip(listed, symbols, strict=True) if not same_atoms else ():
            kind = kinds.get(label.upper())
            shadowed = symbol in structure.symbols and symbol.upper() in {*kinds} - {label.upper()}
            if kind is not None and (shadowed or kind.is_on("GHOST")):
                raise InputError(
                    f"its atoms are not the structure's, so the kind {label} would be lost. List "
                    "the structure's atoms in its &COORD, in their order, or remove its atoms."
                )

    def _resolved(self, label: str) -> str:
        if label.upper() in self._elements:
            return label
        symbol = element_of(label)
        return symbol if symbol.upper() in self._elements else label

    def of(self, atoms: Atoms) -> list[str]:
        """Return the label of each of a point's atoms."""
        if self._labels is not None and INDEX_ARRAY in atoms.arrays:
            return [self._labels[index] for index in atoms.arrays[INDEX_ARRAY]]
        return [self._kind_of(symbol) for symbol in atoms.symbols]

    def _kind_of(self, symbol: str) -> str:
        kinds = [label for label, element in self._elements.items() if element == symbol]
        if symbol.upper() in kinds or (self._has_default and not kinds):
            return symbol
        if len(kinds) == 1:
            return kinds[0]
        if kinds:
            raise InputError(
                f"it has several kinds of {symbol}. List the structure's atoms, with their kinds, "
                f"in its &COORD, or add &KIND {symbol}."
            )
        raise InputError(f"it has no &KIND {symbol}. Add one, with BASIS_SET and POTENTIAL.")


def _listed_labels(subsys: Section, folder: Path) -> list[str]:
    """Return the labels of &COORD, or of the .xyz file that stands for it."""
    topology = subsys.section("TOPOLOGY")
    if (name := topology.get("COORD_FILE_NAME")) is None:
        return [row[0] for row in subsys.section("COORD").lines if len(row) >= 4]
    file = folder / " ".join(name).strip("\"'")
    kind = "".join(topology.get("COORD_FILE_FORMAT", "COORDINATE") or "").upper()
    if file.is_file() and kind == "XYZ":
        rows = [line.split() for line in read_text(file).strip().split("\n")]
        count = int(rows[0][0]) if rows[0] and rows[0][0].isdecimal() else 0
        return [row[0] for row in rows[2 : 2 + count] if row]
    elements = [element_of_kind(kind) for kind in subsys.all("KIND") if kind_name(kind) != _DEFAULT]
    if len(set(elements)) < len(elements):
        raise InputError(
            f"an element has several kinds, and {file} cannot be read for them. List the "
            "structure's atoms, with their kinds, in &COORD."
        )
    return []


def kind_name(kind: Section) -> str:
    """Return a kind's label, in capitals."""
    return "".join(kind.parameters).upper() or _DEFAULT


def element_of_kind(kind: Section) -> str:
    """Return the symbol of a kind's element."""
    return (kind.get("ELEMENT") or [element_of(kind.parameters[0])])[0].strip("\"'").capitalize()


def drop_unused_kinds(subsys: Section, used: set[str]) -> None:
    """Remove the kinds whose names, in capitals, are not among these."""
    subsys.sections = [
        each
        for each in subsys.sections
        if each.name != "KIND" or kind_name(each) in {*used, _DEFAULT}
    ]
