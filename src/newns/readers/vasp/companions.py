"""What LOCPROJ lacks, from the other files of a VASP run. POTCAR is never opened."""

import io
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.io.vasp import read_vasp

from newns.arrays import RealArray
from newns.errors import InputError
from newns.files import read_text
from newns.readers.folders import head, matching
from newns.readers.parsing import NUMBER, damaged, last_number, numbers, parsing
from newns.readers.qe.xml_stream import elements


def files(folder: Path, *names: str) -> Iterator[Path]:
    """Yield those of these files that are there and hold something."""
    for name in names:
        yield from (path for path in matching(folder, re.escape(name)) if head(path).strip())


def text_of(folder: Path, name: str) -> str:
    """Return a file's text, or none."""
    return next(map(read_text, files(folder, name)), "")


def read_structure(path: Path) -> Atoms:
    """Read POSCAR or CONTCAR."""
    lines = read_text(path, 2**24).splitlines()
    with parsing(path):
        if lines[5].split()[0].isdigit():
            raise InputError("it names no elements. Put their symbols above the line of counts.")
        if sum(map(int, re.findall(r"\d+", re.split("[!#]", lines[6])[0]))) > len(lines):
            raise damaged("it has fewer positions than atoms")
        try:
            with warnings.catch_warnings(action="ignore"):
                read = read_vasp(io.StringIO("\n".join(lines) + "\n"))
        except (RuntimeError, AssertionError, TypeError) as error:
            raise damaged(str(error).partition("\n")[0][:80]) from None
        if not (np.all(abs(np.r_[read.cell[:], read.positions]) < 1e6) and read.cell.volume > 0.1):
            raise damaged("its structure is impossible")
        return Atoms(read.numbers, read.positions, cell=read.cell, pbc=True)


def read_kpoints(folder: Path, energies: RealArray) -> tuple[Path, RealArray]:
    """Return the file that lists the run's k-points, and its rows of k and weight."""
    readers = {"EIGENVAL": _eigenval, "vasprun.xml": _vasprun, "IBZKPT": _ibzkpt}
    for name, reader in readers.items():
        for path in files(folder, name):
            with parsing(path):
                table = reader(path, energies)
                if table.shape != (energies.shape[1], 4):
                    raise _other_run()
                if not (np.all(abs(table) < 1e6) and table[:, 3].min() >= 0 < table[:, 3].sum()):
                    raise damaged("a k-point or its weight is impossible")
                return path, table
    raise InputError("LOCPROJ lists no k-points. Keep EIGENVAL, IBZKPT or vasprun.xml beside it.")


def _eigenval(path: Path, energies: RealArray) -> RealArray:
    spins, points, bands = energies.shape
    *_, counts, body = read_text(path).split("\n", 6)
    if numbers(counts)[1:].tolist() != [points, bands]:
        raise _other_run()
    table = numbers(body).reshape(points, -1)
    listed = table[:, 4:].reshape(points, bands, -1)[..., 1 : 1 + spins]
    if not abs(np.moveaxis(listed, -1, 0) - energies).max() < 0.01:
        raise _other_run()
    return table[:, :4]


def _ibzkpt(path: Path, _: RealArray) -> RealArray:
    lines = read_text(path).splitlines()
    return np.array([numbers(line) for line in lines[3 : 3 + int(lines[1])]])


def _vasprun(path: Path, _: RealArray) -> RealArray:
    rows, lists = [], {}
    for trail, attributes, text in elements(path):
        if trail == ("kpoints", "varray", "v"):
            rows.append(numbers(text))
        elif trail == ("kpoints", "varray"):
            lists[attributes.get("name")], rows = np.array(rows), []
        elif trail == ("kpoints",):
            break
    return np.asarray(np.c_[lists["kpointlist"], lists["weights"]])


def _other_run() -> InputError:
    return InputError("its k-points or bands are not those of LOCPROJ. Take both from one run.")


def fermi_level(folder: Path) -> float | None:
    """Return the Fermi level of DOSCAR, OUTCAR or vasprun.xml."""
    for path in files(folder, "DOSCAR"):
        with parsing(path):
            return float(numbers(read_text(path).split("\n", 6)[5])[3])
    found = last_number("E-fermi :", text_of(folder, "OUTCAR"))
    return last_number('name="efermi">', text_of(folder, "vasprun.xml")) if found is None else found


def total_energy(folder: Path, outcar: str) -> float | None:
    """Return the energy at zero smearing."""
    found = last_number(r"energy\(sigma->0\) =", outcar)
    return last_number("E0=", text_of(folder, "OSZICAR")) if found is None else found


def radial_functions(folder: Path, symbols: list[str]) -> dict[str, str]:
    """Return n and α of each element's functions, as PROJCAR tells them."""
    pattern = rf"ISITE:\s*(\d{{1,9}})[^\n]{{0,99}}?Hydrogen-like\s*:\s*n=\s*(\d)\s*za=\s*({NUMBER})"
    found: dict[str, set[str]] = {}
    for site, n, alpha in re.findall(pattern, text_of(folder, "PROJCAR")):
        if 0 < int(site) <= len(symbols):
            found.setdefault(symbols[int(site) - 1], set()).add(f"Hy {n} {numbers(alpha)[0]:g}")
    return {symbol: ", ".join(sorted(each)) for symbol, each in found.items()}
