"""What is analysed: one geometry or a series, its orbitals, and the energies looked at."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from newns.arrays import RealArray, adjoint
from newns.electronic.calculation import Calculation
from newns.errors import InputError, naming, require_finite
from newns.mapping.build import build
from newns.mapping.problem import Problem
from newns.mapping.routes import Run, has_matrices, is_run
from newns.model.model import Model
from newns.model.schemes import FIX_ADSORBATE
from newns.model.self_energy import support_of
from newns.series.displacement import nearest_offsets

Window = tuple[float, float]

DEFAULT_WINDOW = (-10.0, 10.0)
MAX_ENERGIES = 8001
_FEW_ORBITALS = 8
_SAME_RUN = 1e-4  # eV
_SAME_PLACE = 1e-9  # Å


@runtime_checkable
class Series(Protocol):
    """What is needed of a Landscape."""

    @property
    def models(self) -> tuple[Model, ...]:
        """One for each point."""

    @property
    def corners(self) -> tuple[int, ...]:
        """The points at which the path turns."""

    def project(self, orbitals: str) -> "Series":
        """Follow some orbitals along the path."""


Analysable = Run | Model | Series | Sequence[Model]


@dataclass(frozen=True)
class Subject:
    """One model for each geometry, as given (`whole`) and in the orbitals that are `judged`.

    `point` is the geometry of the run, or else that of the lowest energy. `pair` holds the two
    geometries about it between which a lifetime is taken, if there are any. `reference` is the
    free adsorbate's run, if it is known.
    """

    whole: tuple[Model, ...]
    judged: tuple[Model, ...]
    point: int
    pair: tuple[int, ...]
    run: Run | None
    reference: Run | None = None

    @classmethod
    def of(cls, given: Analysable, run: Run | None, options: dict[str, Any]) -> "Subject":
        """Build a run's model with `options`, and choose the orbitals."""
        models: tuple[Model, ...]
        if is_run(given):
            models, run = (build(given, **options),), given
        elif fixed := set(options) - ({"reference"} if run else set()):
            raise InputError(
                f"{', '.join(sorted(fixed))} cannot change a finished model. "
                "Give the DFT run instead."
            )
        else:
            models = _models(given)
        point = 0 if run is given else _lowest(models)
        if run is not None and run is not given:
            point, run = _matching(models, run)
        judged = _frontier(given, models, point) if _needs_frontier(models[point]) else models
        turns = isinstance(given, Series) and point in given.corners
        pair = {point if turns else max(point - 1, 0), min(point + 1, len(models) - 1)}
        ends = tuple(sorted(pair)) if len(pair) == 2 else ()
        return cls(models, judged, point, ends, run, options.get("reference"))

    def build_options(self) -> dict[str, Any] | None:
        """Return the keywords that build the whole model on another mesh, if that can be done."""
        whole = self.whole[self.point]
        if not has_matrices(self.run) or (whole.recipe.reference and self.reference is None):
            return None
        free = whole.recipe.reference
        orbitals = list(free.indices) if free else whole.basis
        return whole.recipe.options() | {"orbitals": orbitals, "reference": self.reference}

    def molecular_model(self) -> Model:
        """Return the judged orbitals in a scheme whose levels are the molecule's, if one can."""
        model, options = self.model, self.build_options()
        if options is None or model.recipe.scheme is None or model.recipe.scheme.molecular:
            return model
        assert self.run is not None
        options |= {"scheme": FIX_ADSORBATE.name, "orbitals": model.basis}
        return replace(build(self.run, broadening=model.broadening, **options), labels=model.labels)

    @property
    def model(self) -> Model:
        """The judged orbitals at the chosen geometry."""
        return self.judged[self.point]

    @property
    def rivals(self) -> tuple[Model, ...]:
        """The orbitals among which a single one is sought: the judged ones, if several, or all."""
        return self.judged if self.model.size > 1 else self.whole

    def energies(self, window: Window | None) -> RealArray:
        """Return a grid that resolves Δ over the window. The default is cut to a table's range."""
        support = support_of(self.model.self_energy)
        lowest, highest, tabulated = support.low, support.high, support.cut_off
        if lowest > highest:
            raise InputError("there is no surface, so Δ is zero. Give a molecule on a metal.")
        if window is None:
            window = DEFAULT_WINDOW
            if tabulated:
                window = max(window[0], lowest), min(window[1], highest)
        low, high = checked_window(window)
        if high <= lowest or low >= highest or (tabulated and (low < lowest or high > highest)):
            raise InputError(
                f"the window {low:g} to {high:g} eV lies outside the data, which run from "
                f"{lowest:.4g} to {highest:.4g} eV. Choose one inside them."
            )
        step = self.model.broadening / 4 or (high - low) / 2000
        count = max(401, min(MAX_ENERGIES, 100 * int(np.ceil((high - low) / step / 100)) + 1))
        if (high - low) / (count - 1) > 4 * step:
            raise InputError(
                f"the window spans over {MAX_ENERGIES - 1:,} broadenings. "
                "Use a narrower one, or a larger broadening."
            )
        return np.linspace(low, high, count)


def checked_window(window: Window) -> Window:
    """Return two finite, ascending energies."""
    if np.shape(window) != (2,):
        raise InputError(f"the window is {window!r}. Give its two ends in eV.")
    low, high = (require_finite("an end of the window", end) for end in window)
    if low >= high:
        raise InputError(f"the window is {low:g} to {high:g} eV. Give the lower end first.")
    return low, high


def _models(given: Analysable) -> tuple[Model, ...]:
    found: Any = given.models if isinstance(given, Series) else given
    models: tuple[Any, ...] = tuple(found) if isinstance(found, Sequence) else (found,)
    if not models or not all(isinstance(model, Model) for model in models):
        raise InputError(
            "this takes a calculation, a model, a list of models or a landscape. "
            "Join several runs with Landscape.from_calculations."
        )
    if len({(model.size, model.broadening) for model in models}) > 1:
        raise InputError("the models differ in their orbitals or broadening. Build them alike.")
    return models


def _lowest(models: tuple[Model, ...]) -> int:
    energies = [model.source.total_energy if model.source else None for model in models]
    return 0 if None in energies else int(np.argmin(np.array(energies, float)))


def _matching(models: tuple[Model, ...], run: Run) -> tuple[int, Run]:
    """Return the point that was built from the run, and the run with that point's spin order."""
    for point, model in enumerate(models):
        source = model.source
        if source is None or source.atoms.positions.shape != run.atoms.positions.shape:
            continue
        if abs(nearest_offsets(source.atoms, run.atoms)).max() > _SAME_PLACE:
            continue
        if not isinstance(run, Calculation):  # only a slab is decomposed
            return point, run
        mesh, folded = model.recipe.kmesh, model.recipe.is_folded
        h_aa = Problem.of(run, source.adsorbate, kmesh=mesh, symmetry=folded).bare_blocks()[0]
        if model.basis.shape[:2] == h_aa.shape[:2]:
            changes = {
                order: abs(adjoint(model.basis) @ h_aa[::order] @ model.basis - model.h_aa).max()
                for order in (1, -1)
            }
            order = min(changes, key=changes.__getitem__)
            # Given orbitals have their H_eff for an H_aa, so the Fermi level must tell.
            same = model.recipe.reference and source.fermi_energy == run.fermi_energy
            if same or changes[order] < _SAME_RUN:
                return point, replace(run, hamiltonian=run.hamiltonian[::order])
    with naming(run.path):
        raise InputError("no model here was built from this run. Give the run of one of them.")


def _needs_frontier(model: Model) -> bool:
    """Most of a whole basis lies far from E_F, where nobody makes these assumptions."""
    return model.recipe.is_whole and model.size > (_FEW_ORBITALS if model.source is None else 1)


def _frontier(given: Analysable, models: tuple[Model, ...], point: int) -> tuple[Model, ...]:
    """Follow a molecule's frontier orbitals. An atom keeps the basis functions nearest to them."""
    whole = models[point]
    if whole.recipe.reference:
        return tuple(model.project("frontier") for model in models)
    chosen = whole.project("frontier")
    if whole.source is not None and len(whole.source.adsorbate) == 1:
        rows = [i for i, label in enumerate(whole.labels) if label in chosen.labels]
        if len(rows) == chosen.size:
            labels, units = tuple(whole.labels[i] for i in rows), np.eye(whole.size)[:, rows]
            kept = [replace(m.project(units), labels=labels) for m in models]
            named = ", ".join(labels)
            return tuple(replace(m, recipe=replace(m.recipe, orbitals=named)) for m in kept)
    if isinstance(given, Series):
        return given.project("frontier").models
    return tuple(chosen if m is whole else m.project(chosen.basis[:1]) for m in models)
