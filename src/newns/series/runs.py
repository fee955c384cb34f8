"""Whether DFT runs at different geometries belong together, and which of their spins correspond."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar, runtime_checkable

import numpy as np
from ase import Atoms

from newns.arrays import Array, RealArray
from newns.electronic.bands import with_matrices
from newns.electronic.calculation import Calculation, not_a_run
from newns.electronic.orbitals import Orbitals
from newns.errors import InputError, naming
from newns.series.displacement import SAME_GEOMETRY, nearest_offsets

UNPOLARISED = 0.01  # eV; a smaller exchange splitting is the noise of the SCF
_OPPOSED = -(0.02**2)  # eV², the product of two runs' splittings
_CELL_TOLERANCE = 1e-4  # Å
_OVERLAP_TOLERANCE = 2e-3
_PAW_DRIFT = 0.1  # 1/Å; a PAW overlap holds the projectors of the atoms that move
_MEMBERS = ("atoms", "orbitals", "kmesh", "electrons", "origin", "path", "spins")

Run = TypeVar("Run")
"""A `Calculation`, `Bands` or a `HalfCrystal`."""


@runtime_checkable
class Joined(Protocol):
    """What a series needs of a half-crystal."""

    slab: Calculation
    bulk: Calculation

    def with_slab(self, slab: Calculation) -> Any:
        """Join another slab in the same way."""


def slab_of(run: Any) -> Calculation | None:
    """Return the matrices that the DFT program wrote; plane waves have none."""
    slab = run.slab if isinstance(run, Joined) else run
    return slab if isinstance(slab, Calculation) else None


def with_slab(run: Any, slab: Calculation) -> Any:
    """Return the same kind of run, from other matrices."""
    if slab is slab_of(run):
        return run
    return run.with_slab(slab) if isinstance(run, Joined) else slab


def mismatch(what: str, mine: object = None, first: object = None) -> InputError:
    """Return the error for inputs that differ in `what`."""
    values = "" if mine is None and first is None else f" ({mine} against {first})"
    return InputError(
        f"the inputs do not belong together: they differ in {what}{values}. "
        "Change nothing but the positions between the runs."
    )


def check_structure(atoms: Atoms, orbitals: Orbitals, first: Atoms, basis: Orbitals) -> None:
    """Refuse a structure or a basis that differs from the first in more than positions."""
    if not np.array_equal(atoms.numbers, first.numbers):
        formulas = atoms.get_chemical_formula(), first.get_chemical_formula()
        if len(set(formulas)) == 1:
            raise mismatch("the order of the atoms")
        raise mismatch("their atoms", *formulas)
    if abs(atoms.cell[:] - first.cell[:]).max() > _CELL_TOLERANCE:
        raise mismatch("their cell")
    if len(orbitals) != len(basis):
        raise mismatch("their basis", f"{len(orbitals)} orbitals", len(basis))
    if any(not np.array_equal(getattr(orbitals, n), getattr(basis, n)) for n in ("atom", "l", "m")):
        raise mismatch("their basis")


@dataclass(frozen=True, eq=False)
class _SetUp:
    """What must not change between runs. It is small, so that a stream holds one run at a time."""

    atoms: Atoms
    orbitals: Orbitals
    choices: dict[str, Any]
    electrons: float | None
    overlap: Array | None
    drift: float

    @classmethod
    def of(cls, run: Any) -> "_SetUp":
        slab = slab_of(run)
        if not all(hasattr(run, name) for name in _MEMBERS):
            raise not_a_run(run)
        told = slab or run
        choices = {
            "their kind": type(run).__name__,
            "their k-mesh": told.kmesh,
            "their functional": told.origin.get("functional"),
            "their basis": told.origin.get("basis"),
            "their bulk's Fermi level": run.bulk.fermi_energy if isinstance(run, Joined) else None,
        }
        overlap = slab.overlap.block((0, 0, 0)).copy() if slab else None
        drift = _PAW_DRIFT if str(told.origin.get("program")).startswith("GPAW") else 0.0
        return cls(told.atoms, told.orbitals, choices, told.electrons, overlap, drift)

    def check(self, first: "_SetUp") -> None:
        check_structure(self.atoms, self.orbitals, first.atoms, first.orbitals)
        for what, mine in self.choices.items():
            if mine and first.choices[what] and mine != first.choices[what]:
                raise mismatch(what, mine, first.choices[what])
        if self.electrons and first.electrons and abs(self.electrons - first.electrons) > 0.01:
            raise mismatch("their number of electrons", self.electrons, first.electrons)
        if self.overlap is None or first.overlap is None:
            return
        # Two bases can have the same shells. The overlaps that no move can change tell them apart:
        # those among the atoms that stay, and those within each atom that moves.
        atom = first.orbitals.atom
        stays = np.linalg.norm(self.atoms.positions - first.atoms.positions, axis=1) < SAME_GEOMETRY
        body = np.where(stays[atom], -1, atom)
        travel = np.linalg.norm(nearest_offsets(first.atoms, self.atoms), axis=1).max()
        change = abs(self.overlap - first.overlap)[body[:, None] == body].max()
        if change > _OVERLAP_TOLERANCE + self.drift * travel:
            raise mismatch("the radial functions of their basis")


def along_path(runs: Iterable[Run]) -> Iterator[Run]:
    """Yield the runs of a path, one at a time, refusing any that does not belong to the first.

    Restricted and polarised runs may mix. Up and down are swapped where a run converged to the
    mirror image of the one before it.
    """
    first: _SetUp | None = None
    before: RealArray | None = None
    for point, run in enumerate(runs):
        with naming(getattr(run, "path", None) or f"point {point}"):
            setup = _SetUp.of(run)
            setup.check(first := first or setup)
        splitting = exchange_splitting(slab) if (slab := slab_of(run)) else np.zeros(1)
        if slab and abs(splitting).max() > UNPOLARISED:
            direction = splitting / np.linalg.norm(splitting)
            if before is not None and before @ direction < -0.5:
                run = with_slab(run, replace(slab, hamiltonian=slab.hamiltonian[::-1]))
                direction = -direction
            before = direction
        yield run


def require_series(geometries: object) -> None:
    """Refuse what is not a list of two or more."""
    if not isinstance(geometries, Sequence) or len(geometries) < 2:
        raise InputError("friction needs at least two geometries. Give a displaced run as well.")


def require_matrices(geometries: Sequence[Any]) -> None:
    """Refuse plane-wave runs. Their orbitals move with the adsorbate, so no formula suits them."""
    for run in geometries:
        with_matrices(run, "friction")


def aligned_runs(runs: Sequence[Run]) -> list[Run]:
    """Refuse runs that cannot be subtracted from each other, and undo any wrapping of atoms."""
    first, home, aligned = _SetUp.of(runs[0]), slab_of(runs[0]), [runs[0]]
    run: Any
    for run in runs[1:]:
        with naming(getattr(run, "path", None)):
            _SetUp.of(run).check(first)
            if run.spins != (spins := getattr(runs[0], "spins", None)):
                raise mismatch("their number of spins", run.spins, spins)
            if home and (slab := slab_of(run)):
                check_spin_order(exchange_splitting(slab), exchange_splitting(home))
                offsets = nearest_offsets(home.atoms, slab.atoms)
                jumps = home.atoms.positions + offsets - slab.atoms.positions
                shifts = home.atoms.cell.scaled_positions(jumps).round().astype(int)
                run = with_slab(run, slab.moved(shifts))
            aligned.append(run)
    return aligned


def check_spin_order(splitting: RealArray, first: RealArray) -> None:
    """Two SCF runs may settle on opposite moments, which would pass for a huge derivative."""
    if splitting @ first < _OPPOSED:
        raise mismatch("the direction of their spin")


def exchange_splitting(calc: Calculation) -> RealArray:
    """Return each orbital's level for spin up less that for spin down, in eV."""
    up, down = (calc.hamiltonian[spin].block((0, 0, 0)).diagonal().real for spin in (0, -1))
    return np.asarray(up - down, float)
