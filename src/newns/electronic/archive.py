"""Opening the `.npz` archive of a run. Its keys are listed in docs/formats.md."""

import json
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers
from scipy import sparse

from newns.arrays import IntArray
from newns.electronic.bands import ARCHIVE_VERSION, OPTIONAL_ARRAYS, REQUIRED_ARRAYS, Bands
from newns.electronic.calculation import Calculation
from newns.electronic.folding import Folding
from newns.electronic.lattice import LatticeMatrix, check_size
from newns.electronic.npz import NpzReader, decoding, open_npz
from newns.electronic.orbitals import Orbitals, whole_numbers
from newns.errors import InputError

NEWEST_VERSION = 2


def read_archive(path: Path, fermi_energy: float | None = None) -> Calculation | Bands:
    """Open an archive of any version. `fermi_energy` supplies or replaces the stored one."""
    with open_npz(path) as file:
        key, newest = "format_version", NEWEST_VERSION
        if has_bands := "bands_version" in file:
            key, newest = "bands_version", ARCHIVE_VERSION
        if (version := file.scalar(key)) not in range(1, newest + 1):
            raise InputError(
                f"it has format version {version}, and this newns reads up to {newest}. "
                "Upgrade newns."
            )
        fields = _read_record(file, path, fermi_energy)
        return _read_bands(file, fields) if has_bands else _read_calculation(file, fields)


def _read_record(file: NpzReader, path: Path, fermi_energy: float | None) -> dict[str, Any]:
    """Return the fields that both kinds of run have."""
    if fermi_energy is None and "fermi_energy" not in file:
        raise InputError("it has no fermi_energy. Supply one with --fermi-energy.")
    with decoding():
        record = dict(json.loads(str(file.scalar("record")))) if "record" in file else {}
        origin, notes = dict(record.get("origin", {})), tuple(record.get("notes", ()))
    return {
        "atoms": _read_atoms(file),
        "orbitals": Orbitals(*(file.array(f"orbital_{name}") for name in ("atom", "l", "m"))),
        "fermi_energy": file.scalar("fermi_energy") if fermi_energy is None else fermi_energy,
        "kmesh": tuple(file.array("kmesh").ravel()) if "kmesh" in file else None,
        "origin": {"program": "newns archive", **origin, "path": str(path)},
        "notes": notes,
        "forces": file.array("forces") if "forces" in file else None,
        **{key: file.scalar(key) for key in ("total_energy", "electrons") if key in file},
    }


def _read_calculation(file: NpzReader, fields: dict[str, Any]) -> Calculation:
    check_size(size := len(fields["orbitals"]))
    is_sparse = file.scalar("format_version") >= 2 and "overlap_index" in file
    cells = np.atleast_2d(file.array("translations"))
    *hamiltonian, overlap = (_read_sparse if is_sparse else _read_dense)(file, cells, size)
    return Calculation(hamiltonian=tuple(hamiltonian), overlap=overlap, **fields)


def _read_bands(file: NpzReader, fields: dict[str, Any]) -> Bands:
    fields |= {key: file.array(key) for key in REQUIRED_ARRAYS}
    fields |= {key: file.array(key) if key in file else None for key in OPTIONAL_ARRAYS}
    symmetry = (file.array(f"symmetry_{name}") for name in ("rotations", "images", "flips"))
    return Bands(folding=Folding(*symmetry), **fields)


def _read_atoms(file: NpzReader) -> Atoms:
    with decoding():
        names = file.array("symbols").astype(str).ravel()
    symbols = [name.strip().capitalize() for name in names]
    positions, cell = file.array("positions"), file.array("cell")
    if positions.shape != (len(symbols), 3) or cell.shape != (3, 3):
        raise InputError(
            f"it has {len(symbols)} symbols, positions {positions.shape} and a cell {cell.shape}. "
            "Give (atoms, 3) and (3, 3)."
        )
    for symbol in set(symbols) - set(atomic_numbers):
        raise InputError(f"'{symbol}' is not an element. Use chemical symbols, such as Cu.")
    pbc = file.array("pbc") if "pbc" in file else cell.any(axis=1)
    masses = file.array("masses") if "masses" in file else None
    with decoding():
        positions, cell = positions.astype(float), cell.astype(float)
        return Atoms(symbols, positions, cell=cell, pbc=pbc, masses=masses)


def _read_dense(file: NpzReader, cells: IntArray, size: int) -> list[LatticeMatrix]:
    shape = (len(cells), size, size)
    found_h, found_s = file.shape("hamiltonian"), file.shape("overlap")
    if found_h[1:] != shape or found_s != shape:
        raise InputError(
            f"hamiltonian has shape {found_h} and overlap {found_s}. For its {len(cells)} cells "
            f"and {size} orbitals, give (spin, {len(cells)}, {size}, {size}) and {shape}."
        )
    blocks = file.matrices("hamiltonian")
    spins = [
        LatticeMatrix.from_blocks(cells, islice(blocks, len(cells))) for _ in range(found_h[0])
    ]
    return [*spins, LatticeMatrix.from_blocks(cells, file.matrices("overlap"))]


def _read_sparse(file: NpzReader, cells: IntArray, size: int) -> list[LatticeMatrix]:
    names = ["hamiltonian0", *(["hamiltonian1"] if "hamiltonian1_index" in file else []), "overlap"]
    matrices = []
    for name in names:
        index, values = (file.array(f"{name}_{part}") for part in ("index", "value"))
        with decoding():
            cell, row, column = whole_numbers(f"{name}_index", index).T
            rows = np.ravel_multi_index((cell, row), (len(cells), size))
            stacked = sparse.csr_array((values, (rows, column)), (len(cells) * size, size))
        blocks = (stacked[start : start + size] for start in range(0, stacked.shape[0], size))
        matrices.append(LatticeMatrix.from_blocks(cells, blocks))
    return matrices
