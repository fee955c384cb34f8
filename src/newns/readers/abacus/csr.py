"""ABACUS's CSR files, with the old header ("Matrix Dimension") or the new ("Ionic Step")."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from ase import Atoms

from newns.arrays import RealArray
from newns.errors import InputError
from newns.files import read_text
from newns.readers.abacus.log import symbol_of
from newns.readers.elements import Elements, cell_keys
from newns.readers.folders import MAX_RUN_BYTES
from newns.readers.parsing import damaged, integers, last_number, numbers, parsing, spin_orbit

_OLD_HEADER = re.compile(r"Matrix Dimension of \S+ +(\d+)\s+Matrix number of \S+ +(\d+)")


@dataclass(frozen=True)
class CsrFile:
    """One matrix, in Rydberg if it is H, and what only the new header says."""

    elements: Elements
    steps: int = 1
    spins: int | None = None
    fermi_energy: float | None = None
    atoms: Atoms | None = None


def read_csr(path: Path) -> CsrFile:
    """Read a file's last ionic step."""
    with parsing(path):
        text = read_text(path, MAX_RUN_BYTES)
        if old := _OLD_HEADER.search(text[:500]):
            if text.count("Matrix Dimension") > 1:
                raise InputError(
                    "it holds several ionic steps without their structures. "
                    "Run `calculation scf` on the geometry that you want."
                )
            return CsrFile(_blocks(text[old.end() :], int(old[1]), int(old[2])))
        start = text.rfind("# print")
        header, banner, body = text[start:].partition("CSR Format")
        if start < 0 or not banner:
            raise InputError("it is not a text CSR file of ABACUS. Run with `out_mat_hs2 1`.")
        spins, size, cells = (
            _header_number(header, name) for name in ("spin dir", "localized basis", "Bravais")
        )
        if spins == 4:
            raise spin_orbit("nspin 4")
        return CsrFile(
            _blocks(re.sub("#.*", "", body), size, cells),
            text.count("# print"),
            spins,
            last_number("E_Fermi =", header),
            _structure(header.partition("lattice vector R")[2]),
        )


def _header_number(header: str, name: str) -> int:
    if found := re.search(rf"(\d+) +# number of {name}", header):
        return int(found[1])
    raise damaged("its header is incomplete")


def _structure(text: str) -> Atoms:
    """Parse: a name, the lattice constant in Å, the vectors, labels, counts, "Direct", places."""
    lines = [line for line in re.sub("#.*", "", text).splitlines() if line.strip()]
    cell = numbers(lines[1])[0] * numbers(" ".join(lines[2:5])).reshape(3, 3)
    places = numbers(" ".join(lines[8:])).reshape(-1, 3)
    counts = integers(numbers(lines[6]))
    if counts.sum() != len(places) or lines[7].strip() != "Direct":
        raise damaged("its header lacks atoms")
    symbols = np.repeat([symbol_of(label) for label in lines[5].split()], counts)
    return Atoms(symbols, places @ cell, cell=cell, pbc=True)


def _blocks(body: str, size: int, cells: int) -> Elements:
    """Parse, for each cell: R and a count, the values, their columns, the rows' starts."""
    if "(" in body:
        raise spin_orbit("its matrices are complex, as with nspin 4")
    words, at = numbers(body), 0
    keys, rows, columns, values = [], [], [], []
    for _ in range(cells):
        *cell, count = integers(_take(words, at, 4))
        at += 4
        if count == 0:
            # Some versions write an empty cell's row starts, and some leave them out.
            at += (size + 1) * (not words[at : at + size + 1].any() and at < len(words))
            continue
        block = _take(words, at, 2 * count + size + 1)
        at += len(block)
        lengths = np.diff(integers(block[2 * count :]))
        if lengths.min() < 0 or lengths.sum() != count:
            raise damaged("a cell's rows do not add up")
        keys.append(np.full(count, cell_keys(cell)))
        rows.append(np.repeat(np.arange(size), lengths))
        columns.append(integers(block[count : 2 * count]))
        values.append(block[:count])
    if at != len(words):
        raise damaged(f"it does not hold the {cells} cells that it declares")
    join = np.concatenate
    return Elements(size, join(keys), join(rows), join(columns), join(values)[None])


def _take(words: RealArray, start: int, count: int) -> RealArray:
    if not 0 < count <= len(words) - start:
        raise damaged("it ends within a cell")
    return words[start : start + count]
