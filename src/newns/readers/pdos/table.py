"""A tabulated PDOS, in CSV or text. The columns' names are in docs/programs/pdos.md."""

import math
import re
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from newns.arrays import Array, RealArray
from newns.errors import InputError
from newns.files import PathLike, existing, read_text
from newns.readers.folders import head, plain_name
from newns.readers.foreign import foreign_format
from newns.readers.parsing import parsing
from newns.readers.pdos.columns import Columns, find_separator, names_energy, read_columns, words_of
from newns.readers.pdos.headers import Header, read_header
from newns.readers.reading import is_run
from newns.units import HARTREE, RYDBERG

MAX_TABLE_BYTES = 2**28
_MAX_ELEMENTS = 2**28
_UNITS = {"ev": 1.0, "mev": 1e-3, "ha": HARTREE, "hartree": HARTREE, "au": HARTREE,
          "ry": RYDBERG, "ryd": RYDBERG, "rydberg": RYDBERG}  # fmt: skip
_SPINS = {"up": 0, "alpha": 0, "↑": 0, "down": 1, "dn": 1, "dw": 1, "beta": 1, "↓": 1}
# Sums that programs print beside a PDOS, and the rest of what `newns show` writes.
_NOT_PDOS = {"total", "tot", "sum", "ldos", "idos", "integrated", "index", "eta", "delta", "shift"}
_NAMING = "Name the columns energy, pdos_0_0, pdos_0_1, pdos_1_1, …, or pdos_up and pdos_down."


@dataclass(frozen=True)
class PdosTable:
    """Energies in eV, (nE,), and the PDOS in 1/eV, (spin, nE, n, n), with what was assumed."""

    energies: RealArray
    pdos: Array
    labels: tuple[str, ...] | None
    notes: tuple[str, ...]
    doubts: tuple[str, ...]
    header: Header


@dataclass(frozen=True)
class _Column:
    name: str
    words: list[str]
    values: RealArray

    @property
    def spin(self) -> int | None:
        return next((_SPINS[word] for word in self.words if word in _SPINS), None)

    @property
    def element(self) -> tuple[int, int] | None:
        """The row and column in a name such as pdos_0_1, rho01 or PDOS(1,2)."""
        plain = re.sub(r"(?i)1\s*/|\^-1|ev-1", "", self.name)
        if found := re.search(r"(?<!\d)(\d+)[ _,;-]+(\d+)(?![\dspdf])", plain):
            return int(found[1]), int(found[2])
        found = re.search(r"(?i)(?:dos|rho|ρ|^[pag])[ _(]*(\d)(\d)(?!\d)", plain)
        return (int(found[1]), int(found[2])) if found else None


def recognizes(path: PathLike) -> bool:
    """Whether this is a table of numbers, or is named as one, and is of no other known format."""
    found = existing(path)
    if found.is_dir() or is_run(found) or foreign_format(found):
        return False
    if plain_name(found).lower().endswith((".csv", ".tsv")):
        return True
    start = head(found, 2**17).replace(b"\0", b"").decode("ascii", errors="ignore")
    return find_separator(start.splitlines()) is not None


def read_table(path: PathLike) -> PdosTable:
    """Read a table, and find which column is which element of the PDOS matrix."""
    found = existing(path)
    if known := foreign_format(found):
        raise known.refusal(found)
    with parsing(found):
        table = read_columns(read_text(found, MAX_TABLE_BYTES))
        header = read_header(table)
        table = replace(table, names=header.names)
        energies, columns, notes = _sort_columns(table)
        spins = [[c for c in columns if (c.spin or 0) == spin] for spin in (0, 1)]
        if not spins[1] or not spins[0]:
            spins = [columns]
        elif len(spins[0]) != len(spins[1]) or any(c.spin is None for c in columns):
            raise InputError(f"its two spins do not have the same columns. {_NAMING}")
        matrices = [_matrix(each) for each in spins]
        if len(spins) == 2 and np.einsum("eii->ei", matrices[1][0]).real.max() <= 0:
            matrices[1] = (-matrices[1][0], matrices[1][1])
            notes.append("The spin-down PDOS is negative, as for a plot; its sign was turned.")
        pdos, whole = np.array([matrix for matrix, _ in matrices]), matrices[0][1]
    size, doubts = pdos.shape[-1], [*header.doubts]
    if len(pdos) == 1 and columns[0].spin is not None:
        doubts.append("The table has one spin only, and is taken to hold for both.")
    if not whole:
        doubts.append(
            f"The table has only the diagonal of the PDOS, so its {size} orbitals are taken to be "
            "uncoupled. That is exact only if they differ in symmetry."
        )
    named = not whole and not any(column.element for column in columns)
    labels = tuple(column.name for column in spins[0]) if named else None
    notes += header.notes
    return PdosTable(energies, pdos / header.spins, labels, tuple(notes), tuple(doubts), header)


def _unit(words: list[str]) -> float | None:
    return next((_UNITS[word] for word in words if word in _UNITS), None)


def _sort_columns(table: Columns) -> tuple[RealArray, list[_Column], list[str]]:
    """Return the energies in eV, the PDOS columns in 1/eV, and notes."""
    words = [words_of(name) for name in table.names]
    counter = tuple(map(str, range(len(table.lines) + 1)))
    used = [
        index
        for index, cells in enumerate(table.cells)
        if (any(cells) or words[index]) and cells not in (counter[:-1], counter[1:])
    ]
    energy = next((i for i in used if names_energy(table.names[i])), used[0])
    others = [index for index in used if index != energy]
    wanted = [i for i in others if not _NOT_PDOS.intersection(words[i]) and not table.is_text(i)]
    if not wanted and len(others) == 1 and not {"eta", "delta"}.intersection(words[others[0]]):
        wanted = others
    if not wanted:
        raise InputError(f"it has no PDOS column. {_NAMING}")
    notes = []
    if ignored := [table.names[index] for index in others if index not in wanted]:
        notes.append(f"Ignored columns: {', '.join(ignored[:4])}{', …' * (len(ignored) > 4)}.")
    header = words[energy] if any(table.names) else words_of(table.preamble.rpartition("\n")[2])
    if (scale := _unit(header)) is None:
        notes.append("The energies have no unit, and are taken to be in eV.")
    columns = [
        _Column(table.names[i], words[i], table.values(i) / (_unit(words[i]) or scale or 1.0))
        for i in wanted
    ]
    return table.values(energy) * (scale or 1.0), columns, notes


def _matrix(columns: list[_Column]) -> tuple[Array, bool]:
    """Return one spin's PDOS, (nE, n, n), and whether its off-diagonal elements were given."""
    elements = [column.element for column in columns]
    if len(columns) == 1:
        return columns[0].values[:, None, None], True
    if all(elements):
        return _from_elements(columns, [element for element in elements if element])
    values, size = np.transpose([column.values for column in columns]), math.isqrt(len(columns))
    if not any(words_of(column.name) for column in columns) and size**2 == len(columns):
        square = values.reshape(-1, size, size)
        if np.allclose(square, square.swapaxes(1, 2), rtol=1e-6, atol=1e-9 * abs(square).max()):
            return square, True
    if any(elements) or not all(column.words for column in columns):
        raise InputError(
            f"its {len(columns)} PDOS columns could be spins, orbitals or elements. {_NAMING}"
        )
    _check_size(len(values), len(columns))
    return values[:, :, None] * np.eye(len(columns)), False


def _from_elements(columns: list[_Column], elements: list[tuple[int, int]]) -> tuple[Array, bool]:
    orbitals = sorted({index for element in elements for index in element})
    size = len(orbitals)
    _check_size(len(columns[0].values), size)
    parts: dict[tuple[int, int, bool], RealArray] = {}
    for column, (row, other) in zip(columns, elements, strict=True):
        imaginary = bool({"imag", "im"}.intersection(column.words))
        key = (orbitals.index(row), orbitals.index(other), imaginary)
        if key in parts:
            raise InputError(f"two columns hold the element of '{column.name}'. Keep one.")
        parts[key] = column.values
    coupled = any(row != other for row, other in elements)
    for row, other in combinations_with_replacement(range(size), 2):
        absent = (row, other, False) not in parts and (other, row, False) not in parts
        if absent and (coupled or row == other):
            raise InputError(
                f"it has no column for the element {orbitals[row]}, {orbitals[other]}. "
                "Give a whole triangle of the matrix, with zeros where they belong."
            )
    kind = complex if any(imaginary for *_, imaginary in parts) else float
    matrix = np.zeros((len(columns[0].values), size, size), kind)
    for (row, other, imaginary), values in parts.items():
        part = matrix.imag if imaginary else matrix.real
        part[:, row, other] = values
        if (other, row, imaginary) not in parts:
            part[:, other, row] = -values if imaginary else values
    return matrix, coupled


def _check_size(energies: int, orbitals: int) -> None:
    if energies * orbitals**2 > _MAX_ELEMENTS:
        raise InputError(
            f"{orbitals:,} orbitals on {energies:,} energies are too many. Give fewer."
        )
