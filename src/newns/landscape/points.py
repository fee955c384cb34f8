"""The runs of a landscape, checked against each other, and the model at each point."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Any

import numpy as np

from newns.arrays import Array, IntArray
from newns.electronic.adsorbate import NON_METALS, Selection, select_atoms
from newns.electronic.bands import with_matrices
from newns.electronic.calculation import Calculation
from newns.electronic.crystal.half_crystal import semi_infinite
from newns.errors import InputError, held_warnings, naming
from newns.mapping.build import build
from newns.mapping.finite import from_molecule
from newns.mapping.problem import adsorbate_atoms
from newns.model.choice import OrbitalChoice, OrbitalsLike
from newns.model.model import Model
from newns.model.source import Source
from newns.progress import tell
from newns.series.runs import UNPOLARISED, along_path, exchange_splitting, slab_of
from newns.series.tracking import project_along
from newns.units import DEFAULT_BROADENING

OPTIONS = ("scheme", "lateral", "kmesh", "broadening", "symmetry", "reference")


@dataclass(frozen=True, eq=False)
class Point:
    """A run of any kind, its displaced twins, its adsorbate's atoms, and its name in messages."""

    run: Any
    twins: tuple[Any, ...]
    adsorbate: IntArray
    name: str

    @property
    def has_surface(self) -> bool:
        """Whether the adsorbate is less than the whole system."""
        return len(self.run.orbitals.on_atoms(self.adsorbate)) < len(self.run.orbitals)

    @property
    def is_polarised(self) -> bool:
        """Whether the matrices of the two spins differ by more than noise."""
        slab = slab_of(self.run)
        return slab is not None and bool(abs(exchange_splitting(slab)).max() > 10 * UNPOLARISED)


@dataclass(frozen=True, eq=False)
class Builder:
    """The keywords of `build`, the same at each point."""

    options: dict[str, Any]
    orbitals: OrbitalsLike

    def __post_init__(self) -> None:
        OrbitalChoice.parse(self.orbitals)
        if unknown := sorted(self.options.keys() - set(OPTIONS)):
            raise InputError(
                f"there is no option '{unknown[0]}'. Those of build are {', '.join(OPTIONS)}."
            )

    @property
    def left_to_choose(self) -> OrbitalsLike:
        """The orbitals to follow. A free run's are the same everywhere, and `build` takes them."""
        return self.orbitals if self.options.get("reference") is None else None

    def model(self, point: Point) -> Model:
        """Build a point's model. It keeps its warnings, and the landscape gives each kind once."""
        if not point.has_surface:
            if self.options.get("reference") is not None:
                raise InputError("a molecule with no surface needs no reference. Leave it out.")
            molecule = with_matrices(point.run, "the model of a molecule with no surface")
            broadening = self.options.get("broadening", DEFAULT_BROADENING)
            return from_molecule(molecule, broadening=broadening)
        orbitals = self.orbitals if self.left_to_choose is None else None
        with held_warnings():
            return build(point.run, point.adsorbate.tolist(), orbitals=orbitals, **self.options)


def each_point(
    calcs: Iterable[Any], adsorbate: Selection | None, bulk: Calculation | None
) -> Iterator[Point]:
    """Yield the points one at a time, from runs or from tuples of a run and its twins."""
    if isinstance(calcs, str) or not isinstance(calcs, Iterable):
        raise InputError("a landscape needs a list of calculations. Get each from newns.read.")
    sizes: deque[int] = deque()

    def flattened() -> Iterator[Any]:
        for item in calcs:
            group = item if isinstance(item, tuple | list) and item else [item]
            sizes.append(len(group))
            yield from group

    runs, count = along_path(flattened()), 0
    for run in runs:
        twins = list(islice(runs, sizes.popleft() - 1))
        with naming(name := run.path or f"point {count}"):
            if run.total_energy is None:
                raise InputError(
                    "it has no total energy, which E_DFT and V_N need. Read the whole run with "
                    "its log, or add total_energy to the archive."
                )
            if not count:
                atoms = _adsorbate(run, adsorbate)
            if bulk is not None:
                with held_warnings():
                    run, *twins = (semi_infinite(each, bulk) for each in (run, *twins))
        yield Point(run, tuple(twins), atoms, name)
        count += 1
    if count < 2:
        raise InputError(f"a landscape needs two or more calculations, and got {count}.")


def followed(models: Sequence[Model], orbitals: OrbitalsLike, start: int) -> tuple[Model, ...]:
    """Choose orbitals at the point `start`, and keep the same ones at the others."""
    choice = OrbitalChoice.parse(orbitals)
    return tuple(models) if choice.is_all else project_along(models, choice, start)


def stacked(models: Sequence[Model], quantity: Callable[[Model], Array]) -> Array:
    """Stack an array with spin first over the models. A restricted one counts for both."""
    spins = np.arange(max(model.spins for model in models))
    return np.array([quantity(model)[spins % model.spins] for model in models])


def source_of(model: Model) -> Source:
    """Return the structure and energies behind a model of a landscape."""
    if model.source is None or model.source.total_energy is None:
        raise InputError("a model has no total energy. Make the landscape from DFT runs.")
    return model.source


def spin_onsets(models: Sequence[Model]) -> list[tuple[int, int]]:
    """Return the two points of each step in which the polarisation sets in.

    It grows as a square root there, or jumps, so one spline through that step would ring.
    """
    splitting = [abs(model.h_eff[0] - model.h_eff[-1]).max() for model in models]
    return [
        (step, step + 1)
        for step, pair in enumerate(pairwise(splitting))
        if min(pair) < UNPOLARISED and max(pair) > 10 * UNPOLARISED
    ]


def _adsorbate(run: Any, selection: Selection | None) -> IntArray:
    if selection is not None:
        return select_atoms(run.atoms, selection)
    if _is_free_molecule(run):
        tell(f"Took {run.atoms.get_chemical_formula()} as a molecule with no surface.")
        return np.arange(len(run.atoms))
    return adsorbate_atoms(run, None)


def _is_free_molecule(run: Any) -> bool:
    if not set(run.atoms.symbols) <= NON_METALS:
        return False
    if not run.atoms.cell.rank:
        return True
    from ase.geometry.dimensionality import analyze_dimensionality

    return bool(analyze_dimensionality(run.atoms)[0].dimtype == "0D")
