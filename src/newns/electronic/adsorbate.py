"""Which atoms are the adsorbate."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
from ase import Atoms
from ase.data import covalent_radii
from ase.geometry import find_mic
from scipy.sparse.csgraph import connected_components

from newns.arrays import IntArray, RealArray
from newns.errors import InputError

Selection = str | int | Iterable[str | int]

NON_METALS = frozenset("H He B C N O F Ne Si P S Cl Ar As Se Br Kr Te I Xe".split())  # noqa: SIM905
_BOND_SLACK = 1.6  # times the covalent radii: a well-stretched bond still counts
_MAX_GUESSED_ATOMS = 300


def select_atoms(atoms: Atoms, selection: Selection) -> IntArray:
    """Return the sorted indices named by symbols, indices from 0, or ranges such as "12-13"."""
    if isinstance(selection, str):
        selection = re.split(r"[\s,;]+", selection.strip())
    words = map(str, selection if isinstance(selection, Iterable) else [selection])
    chosen = {index for word in words if word for index in _named_by(atoms, word.strip())}
    if not chosen:
        raise InputError("no atom is named. Give symbols or indices, such as C,O or 12,13.")
    return np.array(sorted(chosen))


def _named_by(atoms: Atoms, word: str) -> Iterable[int]:
    if span := re.fullmatch(r"(-?[0-9]{1,9})(?:-([0-9]{1,9}))?", word):
        first, last = int(span[1]), int(span[2] or span[1])
        if not 0 <= first <= last < len(atoms):
            raise InputError(f"there is no atom {word}. Use indices from 0 to {len(atoms) - 1}.")
        return range(first, last + 1)
    present = dict.fromkeys(atoms.get_chemical_symbols())
    # "CO" is read as a formula first, so that it never silently means cobalt.
    parts = re.findall(r"[A-Z][a-z]?", word)
    if "".join(parts) != word or not set(parts) <= set(present):
        parts = [word.capitalize()]
        if word.isupper() and len(word) == 2 and set(word) <= NON_METALS:
            parts = [word]
    if not set(parts) <= set(present):
        raise InputError(
            f"there is no element '{word}' in the structure. "
            f"Choose from {', '.join(present)}, or give indices from 0."
        )
    return np.flatnonzero(np.isin(atoms.get_chemical_symbols(), parts)).tolist()


def guess_adsorbate(atoms: Atoms) -> IntArray:
    """Return the one molecule of non-metals on a metal, or else of the rarer elements."""
    symbols = atoms.get_chemical_symbols()
    counts = Counter(symbol for symbol in symbols if symbol != "X")
    light = set(counts) & NON_METALS
    if not light or light == set(counts):
        light = {symbol for symbol, count in counts.items() if 2 * count <= max(counts.values())}
    candidates = np.flatnonzero(np.isin(symbols, list(light)))
    if 0 < len(candidates) <= _MAX_GUESSED_ATOMS:
        radii = covalent_radii[atoms.numbers[candidates]]
        bonded = _bonds(atoms, candidates)[1] < _BOND_SLACK * (radii[:, None] + radii)
        if connected_components(bonded)[0] == 1:
            return candidates
    raise InputError(
        f"no single molecule stands out as the adsorbate in {atoms.get_chemical_formula()}. "
        "Name its atoms with --adsorbate, by symbol or by index from 0."
    )


def describe_atoms(atoms: Atoms, indices: IntArray) -> str:
    """Return text such as "CO (atoms 12, 13)"."""
    formula = "".join(
        symbol + (str(count) if count > 1 else "")
        for symbol, count in Counter(atoms.symbols[index] for index in indices).items()
    )
    return f"{formula} (atom{'s' * (len(indices) > 1)} {', '.join(map(str, indices))})"


def joining_shifts(atoms: Atoms, molecule: IntArray) -> IntArray:
    """Return each atom's move, in cells, that makes a molecule whole across the cell boundary."""
    shifts = np.zeros((len(atoms), 3), int)
    if len(molecule) == 1:
        return shifts
    steps, lengths = _bonds(atoms, molecule)
    joined = np.arange(len(molecule)) == 0
    while not joined.all():  # Prim's tree: always attach the nearest loose atom
        open_bonds = np.where(joined[:, None] & ~joined, lengths, np.inf)
        anchor, loose = np.unravel_index(open_bonds.argmin(), lengths.shape)
        shifts[molecule[loose]] = shifts[molecule[anchor]] + steps[anchor, loose]
        joined[loose] = True
    return shifts


def _bonds(atoms: Atoms, indices: IntArray) -> tuple[IntArray, RealArray]:
    """Return the cell of the nearest image of each atom j as seen from i, and its distance."""
    positions = atoms.positions[indices]
    direct = (positions - positions[:, None]).reshape(-1, 3)
    nearest, lengths = find_mic(direct, atoms.cell, atoms.pbc)
    steps = atoms.cell.scaled_positions(nearest - direct).round().astype(int)
    steps[np.linalg.norm(direct, axis=1) < lengths + 1e-6] = 0
    return steps.reshape(len(indices), -1, 3), lengths.reshape(len(indices), -1)
