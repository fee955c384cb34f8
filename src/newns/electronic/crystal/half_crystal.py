"""The surface of a crystal that has no bottom, from a slab and a bulk run."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar, cast

import numpy as np
from ase import Atoms

from newns.arrays import IntArray, RealArray
from newns.electronic.calculation import Calculation, Mesh
from newns.electronic.crystal.join import Join, joined, unjoined
from newns.electronic.crystal.junction import Junction
from newns.electronic.crystal.layers import LEAST_VACUUM, Layers, vacuum
from newns.electronic.orbitals import Orbitals
from newns.errors import InputError, naming, require_finite, warn

Value = TypeVar("Value")


class _OfSlab(Generic[Value]):
    """The slab's attribute of the same name."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, crystal: "HalfCrystal | None", owner: type | None = None) -> Value:
        return cast(Value, self if crystal is None else getattr(crystal.slab, self._name))


@dataclass(frozen=True, eq=False, repr=False)
class HalfCrystal:
    """A slab whose lower half is replaced by endless bulk. Get one from `newns.semi_infinite`.

    It goes wherever a calculation goes. Its `atoms`, `orbitals`, `size`, `spins`, `total_energy`,
    `forces`, `kmesh`, `electrons` and `path` are the slab's.

    Attributes:
        slab: the slab's run.
        bulk: the bulk's run.
        join: where they meet, and how well they agree there.
    """

    slab: Calculation
    bulk: Calculation
    join: Join
    junction: Junction
    layers: Layers

    atoms, orbitals = _OfSlab[Atoms](), _OfSlab[Orbitals]()
    size, spins = _OfSlab[int](), _OfSlab[int]()
    total_energy, electrons = _OfSlab[float | None](), _OfSlab[float | None]()
    forces, kmesh, path = _OfSlab[RealArray | None](), _OfSlab[Mesh | None](), _OfSlab[str | None]()

    def __repr__(self) -> str:
        return f"<HalfCrystal of {self.slab!r}, joined {self.depth:g} layers below the top>"

    @property
    def depth(self) -> float:
        """The middle of the join, in layers below the top one."""
        return self.join.depth

    @property
    def fermi_energy(self) -> float:
        """The bulk's Fermi level on the slab's scale of energy, in eV."""
        return self.junction.fermi_energy

    @property
    def aligned_slab(self) -> Calculation:
        """The slab, with the bulk's Fermi level. That level does not hold the slab's electrons."""
        return replace(self.slab, fermi_energy=self.fermi_energy, electrons=None)

    @property
    def replaced_atoms(self) -> IntArray:
        """The slab's atoms at the join and below it."""
        return np.asarray(self.layers.sites[self.layers.layer >= self.depth])

    @property
    def doubts(self) -> tuple[str, ...]:
        """The reasons to doubt the join, in plain words."""
        methods = [run.origin.get("functional") for run in (self.slab, self.bulk)]
        if None in methods or str(methods[0]).lower() == str(methods[1]).lower():
            return self.join.doubts
        return (
            f"The slab was run with {methods[0]} and the bulk with {methods[1]}. Run the bulk "
            "with the slab's functional.",
            *self.join.doubts,
        )

    @property
    def is_real(self) -> bool:
        """Whether both runs are real, so that k and −k are equivalent."""
        return self.slab.is_real and self.bulk.is_real

    @property
    def origin(self) -> Mapping[str, Any]:
        """The slab's, with the bulk's path under "bulk"."""
        return {**self.slab.origin, "bulk": self.bulk.path}

    @property
    def notes(self) -> tuple[str, ...]:
        """What the readers had to assume, and how well the runs match."""
        return (*self.slab.notes, *(f"Bulk: {note}" for note in self.bulk.notes), str(self.join))

    def joined_at(self, depth: float) -> "HalfCrystal":
        """Return the same runs, joined `depth` layers below the top one."""
        with naming(self.path):
            depth = _depth(self.layers, depth)
            junction, join = joined(self.junction, self.slab, self.layers, depth)
        return replace(self, junction=junction, join=join)

    def other_joins(self) -> list["HalfCrystal"]:
        """Return the same runs, joined higher and lower. A result should not depend on which."""
        step = 1.0 if len(self.layers.inner) > 3 else 0.5
        others = []
        for depth in (self.depth - step, self.depth + step):
            with suppress(InputError):  # outside the slab, or in its relaxed layers
                others.append(self.joined_at(depth))
        return others

    def with_slab(self, slab: Calculation) -> "HalfCrystal":
        """Return another run of this slab on the same bulk, joined at the same depth."""
        return self if slab is self.slab else _half_crystal(slab, self.bulk, self.depth)

    def moved(self, shifts: IntArray) -> "HalfCrystal":
        """Return the same crystal, with each atom replaced by its image shifts[atom] cells away."""
        return self.with_slab(self.slab.moved(shifts))


def semi_infinite(
    slab: Calculation, bulk: Calculation, *, depth: float | None = None
) -> HalfCrystal:
    """Join a slab to a run of its bulk metal, to get a surface with a true continuum of states.

    A pair of orbitals takes its element of H from the slab if its midpoint lies above the join,
    and from the bulk if below, with a linear blend around it. The potentials are aligned by the
    on-site levels at the join, and the Fermi level is the bulk's. `.join` tells how well the runs
    match.

    Args:
        slab: from `newns.read`, with its adsorbate on one face. Its top layers may be relaxed.
        bulk: the metal in the same program, basis and lattice constant, in any cell, at any angle.
        depth: the join, in layers below the top one; the middle of the slab by default.
    """
    crystal = _half_crystal(slab, bulk, depth)
    warn(*crystal.doubts)
    return crystal


def _half_crystal(slab: Calculation, bulk: Calculation, depth: float | None) -> HalfCrystal:
    for role, run in (("slab", slab), ("bulk", bulk)):
        if not isinstance(run, Calculation):
            raise InputError(
                f"the {role} is a {type(run).__name__}, but a half-crystal needs H(R) and S(R) of "
                "both runs. Give runs in a basis of atomic orbitals, from newns.read."
            )
    with naming(slab.path):
        normal, width, shifts = vacuum(slab.atoms)
        if width < LEAST_VACUUM or slab.atoms.cell.rank < 2:
            raise InputError(
                "this is no slab: it must repeat in two directions, with vacuum in the third. "
                "Give the slab first, and then the bulk."
            )
    with naming(bulk.path):
        _check_bulk(bulk, slab)
    slab, axes = slab.moved(shifts), np.delete(np.arange(3), normal)
    with naming(" on ".join(path for path in (slab.path, bulk.path) if path) or None):
        layers = Layers.of(slab.atoms, slab.atoms.cell[:][axes], bulk.atoms)
        junction = unjoined(slab, axes, bulk, layers)
        junction, join = joined(junction, slab, layers, _depth(layers, depth))
    return HalfCrystal(slab, bulk, join, junction, layers)


def _check_bulk(bulk: Calculation, slab: Calculation) -> None:
    if bulk.atoms.cell.rank < 3 or (vacuum(bulk.atoms)[1] >= LEAST_VACUUM and len(bulk.atoms) > 1):
        raise InputError("the bulk run has vacuum in its cell. Run the metal's own unit cell.")
    if not set(bulk.atoms.numbers) <= set(slab.atoms.numbers):
        raise InputError(
            f"the bulk run is {bulk.atoms.get_chemical_formula(empirical=True)}, but the slab is "
            f"{slab.atoms.get_chemical_formula()}. Run the bulk of the slab's metal."
        )
    if bulk.spins != slab.spins:
        kinds = ("restricted", "spin-polarised")
        raise InputError(
            f"the bulk run is {kinds[bulk.spins - 1]}, but the slab is {kinds[slab.spins - 1]}. "
            "Run the bulk with the slab's spin setting."
        )


def _depth(layers: Layers, depth: float | None) -> float:
    if depth is None:
        return (layers.count - 1) / 2
    low, high = layers.inner[0] - 0.5, layers.inner[-1] + 0.5
    if not low <= require_finite("the depth", depth) <= high:
        raise InputError(
            f"a slab of {layers.count} layers cannot be joined at a depth of {depth:g}. "
            f"Give {low:g} to {high:g} layers."
        )
    return float(depth)
