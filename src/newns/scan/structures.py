"""Structures from files and from finished runs, and checks on them."""

import io
import warnings
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms
from ase.data import covalent_radii
from ase.geometry import find_mic
from ase.io.formats import filetype, get_ioformat
from scipy.spatial import KDTree

from newns.arrays import RealArray
from newns.errors import InputError
from newns.files import read_text
from newns.readers.cp2k import run as cp2k
from newns.readers.folders import head
from newns.readers.reading import read_structure

MAX_ATOMS = 5000
SAME_POSITION = 1e-4  # Å; logs print six decimals, and papers five
_SAME_CELL = 1e-3
_CLOSEST = 0.4  # Å
_CLOSEST_SHARE = 0.45  # of the sum of the covalent radii


def is_run(path: Path) -> bool:
    """Tell a finished run from a structure file."""
    return path.is_dir() or head(path, 4) == b"PK\x03\x04" or cp2k.recognizes(path)


def read_structures(path: Path) -> list[Atoms]:
    """Return every frame of a file that ASE reads, or the geometry of a run."""
    frames = [read_structure(path)] if is_run(path) else _frames(path)
    for atoms in frames:
        if not 0 < len(atoms) <= MAX_ATOMS:
            raise InputError(f"{path} holds {len(atoms)} atoms. Give 1 to {MAX_ATOMS}.")
        if not (np.isfinite(atoms.positions).all() and np.isfinite(atoms.cell[:]).all()):
            raise InputError(f"{path} holds NaN or infinity. Correct its coordinates.")
        if atoms.pbc.any() and atoms.cell.rank < 3:
            raise InputError(f"{path} has no complete cell. Give three vectors, with the vacuum.")
        atoms.set_constraint()
        atoms.calc = None
    return frames


def _frames(path: Path) -> list[Atoms]:
    try:
        with warnings.catch_warnings(action="ignore"):
            name = "extxyz" if path.suffix.lower() == ".xyz" else filetype(str(path))
            kind = get_ioformat(name)
            text = kind.acceptsfd and not kind.isbinary
            source = io.StringIO(read_text(path).rstrip() + "\n") if text else str(path)
            frames = ase.io.read(source, ":", name, do_not_split_by_at_sign=True)
    except Exception as error:  # each of ASE's readers fails in its own way
        reason = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(
            f"{path} is not a structure that ASE reads ({reason}). Check it."
        ) from None
    if not frames:
        raise InputError(f"{path} holds no structure. Check it.")
    return list(frames)


def same_geometry(first: Atoms, second: Atoms) -> bool:
    """Tell whether two structures are the same crystal, with their atoms in the same order."""
    if not np.array_equal(first.numbers, second.numbers):
        return False
    steps = first.positions - second.positions
    if first.cell.rank and second.cell.rank:
        if not np.allclose(first.cell[:], second.cell[:], rtol=0, atol=_SAME_CELL):
            return False
        steps -= (np.rint(first.cell.scaled_positions(steps)) * first.pbc) @ first.cell[:]
    elif first.pbc.any():
        return False
    else:
        steps -= steps[0]  # a molecule without a cell may have been centred in a box
    return bool(np.abs(steps).max() < SAME_POSITION)


def refuse_collisions(atoms: Atoms, label: str) -> None:
    """Refuse atoms that are much closer than any bond, periodic images included."""
    radii = covalent_radii[atoms.numbers]
    reach = max(_CLOSEST, 2 * _CLOSEST_SHARE * radii.max())
    around = np.array([*np.ndindex(*(1 + 2 * atoms.pbc))]) - atoms.pbc
    home = atoms.get_positions(wrap=bool(atoms.pbc.any()))
    images = (home + (around @ atoms.cell[:])[:, None]).reshape(-1, 3)
    pairs = KDTree(home).sparse_distance_matrix(KDTree(images), reach, output_type="ndarray")
    first, second = pairs["i"], pairs["j"] % len(atoms)
    limit = np.maximum(_CLOSEST, _CLOSEST_SHARE * (radii[first] + radii[second]))
    itself = (first == second) & (pairs["v"] < 1e-9)
    for pair in np.flatnonzero((pairs["v"] < limit) & ~itself)[:1]:
        i, j = first[pair], second[pair]
        raise InputError(
            f"at {label}, atoms {i} ({atoms.symbols[i]}) and {j} ({atoms.symbols[j]}) collide: "
            f"they are {pairs['v'][pair]:.2f} Å apart. Change the coordinate's values."
        )


def nearest_image(atoms: Atoms, vectors: RealArray) -> RealArray:
    """Return the shortest vectors that differ from these, (…, 3), by whole cells."""
    return np.asarray(find_mic(vectors, atoms.cell, atoms.pbc)[0])
