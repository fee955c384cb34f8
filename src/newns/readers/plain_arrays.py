"""Matrices that the user holds as arrays, with an `ase.Atoms`."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np
from ase import Atoms
from scipy import sparse

from newns.electronic.calculation import Calculation
from newns.electronic.lattice import LatticeMatrix
from newns.electronic.orbitals import UNKNOWN_L, Orbitals
from newns.errors import InputError
from newns.readers.fermi import one_fermi_level
from newns.readers.method import method_of
from newns.readers.parsing import no_fermi_level

_REQUIRED = ("atoms", "hamiltonian", "orbital_atom")
_OPTIONAL = (
    "overlap", "translations", "orbital_l", "orbital_m",
    "fermi_energy", "total_energy", "kmesh", "electrons", "forces", "functional", "basis",
)  # fmt: skip
_FLAT = ("translations", "orbital_atom", "orbital_l", "orbital_m", "kmesh", "forces")


def read_arrays(arrays: Mapping[str, Any], *, fermi_energy: float | None = None) -> Calculation:
    """Read a mapping with `atoms` and the archive's other keys. See docs/programs/arrays.md."""
    _check_keys(arrays)
    if fermi_energy is None and (fermi_energy := arrays.get("fermi_energy")) is None:
        raise no_fermi_level("Add the key fermi_energy")
    notes: list[str] = []
    if (levels := _numbers("fermi_energy", fermi_energy)).shape == (2,):
        fermi_energy = one_fermi_level(levels, notes)
    flat = {key: _numbers(key, arrays[key]) for key in _FLAT if arrays.get(key) is not None}
    return _calculation({**arrays, **flat}, fermi_energy, notes)


def _numbers(name: str, value: Any) -> Any:
    if sparse.issparse(value):
        return value
    try:
        array = np.asarray(value)
        return array if array.dtype.kind in "biufc" else array.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{name} is ragged or not numbers. Check the arrays.") from None


def _calculation(arrays: Mapping[str, Any], fermi_energy: float, notes: list[str]) -> Calculation:
    cells = np.atleast_2d(arrays.get("translations", [0, 0, 0]))
    owners = np.asarray(arrays["orbital_atom"])
    orbitals = Orbitals(
        owners,
        arrays.get("orbital_l", np.full(owners.shape, UNKNOWN_L)),
        arrays.get("orbital_m", np.zeros(owners.shape)),
    )
    overlap: tuple[LatticeMatrix, ...] = (LatticeMatrix.identity(len(orbitals)),)
    if arrays.get("overlap") is not None:
        overlap = _matrices("overlap", arrays["overlap"], cells, "translations" in arrays)
    if len(overlap) != 1:
        raise InputError("overlap has a spin axis. Give one overlap for both spins.")
    return Calculation(
        arrays["atoms"].copy(),
        orbitals,
        _matrices("hamiltonian", arrays["hamiltonian"], cells, "translations" in arrays),
        overlap[0],
        fermi_energy,
        origin={"program": "arrays", **method_of(arrays.get("functional"), arrays.get("basis"))},
        notes=tuple(notes),
        total_energy=arrays.get("total_energy"),
        kmesh=arrays.get("kmesh"),
        electrons=arrays.get("electrons"),
        forces=arrays.get("forces"),
    )


def _check_keys(arrays: Mapping[str, Any]) -> None:
    known = _REQUIRED + _OPTIONAL
    for key in set(arrays) - set(known):
        advice = ", ".join(get_close_matches(str(key), known, 1) or known)
        raise InputError(f"the arrays have an unknown key {key!r}. Use {advice}.")
    for key in _REQUIRED:
        if key not in arrays:
            raise InputError(f"the arrays lack '{key}'. Give at least {', '.join(_REQUIRED)}.")
    if not isinstance(arrays["atoms"], Atoms):
        raise InputError("'atoms' is not an ase.Atoms. Make one with ase.io.read or Atoms(...).")
    for key in ("functional", "basis"):
        if not isinstance(arrays.get(key, ""), str | None):
            raise InputError(f"'{key}' is not text. Give its name.")
    if ("orbital_l" in arrays) != ("orbital_m" in arrays):
        raise InputError("the arrays have only one of orbital_l and orbital_m. Give both or none.")


def _depth(value: Any) -> int:
    """Count the axes of nested lists of dense or sparse matrices."""
    if isinstance(value, list | tuple):
        return 1 + _depth(value[0]) if value else 1
    return 2 if sparse.issparse(value) else np.ndim(value)


def _matrices(name: str, value: Any, cells: Any, periodic: bool) -> tuple[LatticeMatrix, ...]:
    spin_axes = _depth(value) - 2 - periodic
    if not periodic and spin_axes == 2:  # the archive's shape, with its one cell
        spin_axes, periodic = 1, True
    if spin_axes not in (0, 1):
        shape = "(cells, n, n)" if periodic else "(n, n)"
        raise InputError(f"{name} has {_depth(value)} axes. Give {shape}, after the spin if any.")
    spins = [each if periodic else [each] for each in (value if spin_axes else [value])]
    if len(spins) > 2 and not periodic:
        raise InputError(
            f"{name} holds {len(spins)} matrices. If they are cells, add translations."
        )
    if any(len(blocks) != len(cells) for blocks in spins):
        raise InputError(f"{name} does not have {len(cells)} cells. Give one for each translation.")
    return tuple(
        LatticeMatrix.from_blocks(cells, (_numbers(name, block) for block in blocks))
        for blocks in spins
    )
