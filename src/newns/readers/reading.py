"""`newns.read`: find the format, and hand the run to its reader."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from ase import Atoms

from newns.electronic.bands import Bands, with_matrices
from newns.electronic.calculation import Calculation
from newns.errors import InputError, require_finite
from newns.files import existing
from newns.readers.folders import head, matching, only_run, plain_name
from newns.readers.foreign import foreign_format
from newns.readers.table import READERS, Reader, readers_of

_MOST_FILES = 200


def read(source: Any, *, fermi_energy: float | None = None) -> Calculation | Bands:
    """Open a DFT run, and find its format.

    Args:
        source: a run's folder, or one of its files, which may be gzipped: CP2K, SIESTA, FHI-aims,
            ABACUS, Wannier90, GPAW, Quantum ESPRESSO, VASP, or a `.npz` archive. Or an object:
            a PySCF mean field, a GPAW calculator, a `sisl.Hamiltonian`, or a dict of arrays with
            an `ase.Atoms`.
        fermi_energy: in eV, on the scale of the run's Hamiltonian. It supplies a Fermi level that
            the files lack, or replaces theirs.

    Returns:
        The structure with H(R) and S(R), or with the projected `Bands` of a plane-wave run.
        Its `notes` say what had to be assumed.
    """
    if fermi_energy is not None:
        fermi_energy = require_finite("fermi_energy", fermi_energy)
    if isinstance(source, Calculation | Bands):
        return source if fermi_energy is None else replace(source, fermi_energy=fermi_energy)
    if isinstance(source, str | os.PathLike):
        reader, source = _reader_of_path(existing(source))
    else:
        reader = _reader_of_object(source)
    calc: Calculation | Bands = reader.read(source, fermi_energy=fermi_energy)
    if fermi_energy is None:
        return calc
    return replace(calc, notes=(*calc.notes, f"The Fermi level, {fermi_energy} eV, was given."))


def read_calculation(source: Any, *, fermi_energy: float | None = None) -> Calculation:
    """Open a run for a task that needs its matrices, which a plane-wave run lacks."""
    return with_matrices(read(source, fermi_energy=fermi_energy), "this task")


def read_structure(path: Path) -> Atoms:
    """Return a run's last geometry, without its matrices where its program allows that."""
    reader, source = _reader_of_path(existing(path))
    return reader.structure(source) if reader.structure else read(source).atoms


def is_run(path: Path) -> bool:
    """Whether `read` would know the format of this file or folder."""
    return bool(readers_of(path, "archive") or readers_of(path, "run"))


def _reader_of_object(source: Any) -> Reader:
    if readers := readers_of(source, "object"):
        return readers[0]
    raise InputError(
        f"a {type(source).__name__} is not a DFT run. Give a path, a PySCF mean field, a GPAW "
        "calculator, a sisl.Hamiltonian, or a dict with atoms, hamiltonian and orbital_atom."
    )


def _reader_of_path(path: Path) -> tuple[Reader, Path]:
    if path.is_file():
        if readers := readers_of(path, "archive") or readers_of(path, "run"):
            return readers[0], path
        raise _foreign_file(path)
    if (path / "lock").is_file() and (packed := Path(f"{path}.npz")).is_file():
        return _reader_of_path(packed)  # a scan's point, whose raw matrices are gone
    if len(readers := readers_of(path, "run")) > 1:
        names = " and ".join(reader.name for reader in readers)
        raise InputError(f"{path} holds runs of {names}. Give the path of one run's main file.")
    if readers:
        return readers[0], path
    # An archive counts only on its own: beside a run, it is that run converted.
    if archives := matching(path, r".*\.npz"):
        return _reader_of_path(only_run(path, archives))
    return _reader_of_leftovers(path)


def _programs() -> str:
    return ", ".join(reader.name for reader in READERS if reader.takes == "run")


def _foreign_file(path: Path) -> InputError:
    if known := foreign_format(path):
        return known.refusal(path)
    if head(path, 4) == b"\x89HDF":
        return InputError(
            f"{path} is an HDF5 file, not a DFT run. If it is a saved model, use `newns show`."
        )
    if plain_name(path).lower().endswith((".csv", ".tsv")):
        return InputError(
            f"{path} is a table, and has no Hamiltonian. If it is a PDOS, saved as CSV or text, "
            "use `newns build` with --broadening, or newns.from_pdos."
        )
    if readers_of(path.parent, "run"):
        return InputError(f"{path} is not a DFT run's main file. Give its folder, {path.parent}.")
    return InputError(
        f"{path} is not a DFT run that newns knows, or it is damaged. Give the folder or the log "
        f"of a run of {_programs()}, or a .npz archive."
    )


def _reader_of_leftovers(path: Path) -> tuple[Reader, Path]:
    """Return the reader that can tell why a run left only its input or its log in a folder."""
    below = [each for each in sorted(path.glob("*/"))[:50] if readers_of(each, "run")]
    if below:
        names = ", ".join(map(str, below[:4])) + (", …" if len(below) > 4 else "")
        raise InputError(f"{path} is not a run, but holds {names}. Give the path of one run.")
    files = matching(path, ".*")[:_MOST_FILES]
    for file in files:
        if readers := readers_of(file, "run"):
            return readers[0], file
    for file in files:
        if known := foreign_format(file):
            raise InputError(f"{path} holds no DFT run that newns reads: {known.refusal(file)}")
    raise InputError(
        f"{path} holds no DFT run that newns knows. "
        f"Give the folder of a run of {_programs()}, or a .npz archive."
    )
