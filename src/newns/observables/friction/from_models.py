"""Friction from the scattering phases of two or more models, or of the runs behind them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from newns.arrays import Array, ComplexArray, RealArray, adjoint
from newns.electronic.calculation import Calculation
from newns.errors import InputError, require_positive, warn
from newns.mapping.build import build
from newns.mapping.problem import Problem, adsorbate_atoms
from newns.mapping.solve import q_by_solves
from newns.model.choice import OrbitalChoice, OrbitalsLike
from newns.model.model import Model, channel_phases, keeping
from newns.model.projection import choose_orbitals
from newns.model.recipe import ALL, Recipe
from newns.model.source import Source
from newns.observables.frame import require_model, thermal_energy
from newns.observables.friction.moving_bath import moving_bath_doubts
from newns.observables.friction.rates import NO_FRICTION, FrictionTensor
from newns.observables.friction.scattering import Scattering
from newns.series.displacement import Displacements, Masses
from newns.series.matching import check_models
from newns.series.runs import aligned_runs, require_matrices, slab_of
from newns.series.tracking import follow_orbitals
from newns.units import DEFAULT_BROADENING

MODEL_KEYWORDS = (
    *("mass", "step", "masses", "orbitals", "temperature_K", "broadening"),
    *("adsorbate", "scheme", "lateral", "kmesh", "symmetry", "reference"),
)


@dataclass(frozen=True, eq=False)
class _Scatterer:
    """What the formulas ask of one geometry, whether it has been diagonalised or not."""

    q: Callable[[Array], ComplexArray]
    bare_blocks: Callable[[], tuple[Array, Array]]
    labels: tuple[str, ...]
    source: Source | None
    recipe: Recipe
    broadening: float
    record: Mapping[str, Any]
    path: str | None

    @classmethod
    def of_model(cls, model: Model) -> "_Scatterer":
        blocks, path = (model.h_aa, model.s_aa), model.origin.get("path")
        about = model.labels, model.source, model.recipe, model.broadening, model.settings
        return cls(model.q, lambda: blocks, *about, path)

    @classmethod
    def of_calculation(
        cls, calc: Calculation, broadening: float = DEFAULT_BROADENING, **options: Any
    ) -> "_Scatterer":
        problem, width = Problem.of(calc, **options), require_positive("the broadening", broadening)
        about = problem.labels, problem.source, problem.recipe, width, problem.recipe.record()
        return cls(partial(q_by_solves, problem), problem.bare_blocks, *about, calc.path)


def _scatterers(
    geometries: Sequence[Any],
    choice: OrbitalChoice,
    masses: Masses | None,
    many_energies: bool,
    options: dict[str, Any],
) -> list[_Scatterer]:
    """Return each geometry with all its orbitals or, if those are given, with the chosen ones."""
    require_matrices(geometries)
    if all(map(slab_of, geometries)):
        runs = aligned_runs(geometries)
        Displacements.between([run.atoms for run in runs], masses)  # refuse before any long part
        options = {**options, "adsorbate": adsorbate_atoms(runs[0], options.get("adsorbate"))}
        if options.get("reference") is not None:
            return [_Scatterer.of_model(build(run, orbitals=choice, **options)) for run in runs]
        if many_energies or not isinstance(runs[0], Calculation):
            return [_Scatterer.of_model(build(run, **options)) for run in runs]
        return [_Scatterer.of_calculation(run, **options) for run in runs]
    models = [require_model(model) for model in geometries]
    if "broadening" in options:
        models = [model.with_broadening(options["broadening"]) for model in models]
    if unknown := set(options) - {"broadening"}:
        raise InputError(f"{', '.join(sorted(unknown))} cannot be set for models that are built.")
    check_models(models)
    if models[0].recipe.has_given_orbitals:
        models = [keeping(model, choice) for model in models]
    return [_Scatterer.of_model(model) for model in models]


def model_tensor(
    formula: Scattering,
    geometries: Sequence[Any],
    *,
    mass: float | None = None,
    step: float | None = None,
    orbitals: OrbitalsLike = None,
    masses: Masses | None = None,
    temperature_K: float = 0.0,
    **options: Any,
) -> FrictionTensor:
    """Return the tensor by `phase` or `channels`; see `friction_tensor`."""
    choice, warm = OrbitalChoice.parse(orbitals), thermal_energy(temperature_K) > 0
    scatterers = _scatterers(geometries, choice, masses, warm, options)
    first = scatterers[0]
    moves = _motion(scatterers, masses, mass, step)
    projections, kept, doubts = _matched(scatterers, choice)

    def slopes(energies: RealArray) -> RealArray:
        z = energies + 1j * max(first.broadening, 1e-13)
        matrices = [scatterer.q(z) for scatterer in scatterers]
        for index, p in enumerate(projections):
            matrices[index] = adjoint(p)[:, None] @ matrices[index] @ p[:, None]
        return np.tensordot(moves.weights, channel_phases(np.array(matrices)), 1)

    tensor = formula.tensor(slopes, temperature_K)
    modes = moves.describe(first.source.atoms.get_chemical_symbols()) if first.source else ["R"]
    source = first.source
    blind = moves.symmetry_breaking(source.atoms, source.adsorbate) if source else []
    doubts += [*moves.doubts(), *_setup_doubts(first, moves), *_zero_doubts(modes, blind, tensor)]
    warn(*dict.fromkeys(doubts))
    settings = {
        **first.record,
        "broadening": first.broadening,
        "orbitals": kept,
        "temperature_K": temperature_K,
        "masses": moves.moving_masses,
        "inputs": [scatterer.path for scatterer in scatterers],
    }
    warnings = tuple(dict.fromkeys(doubts))
    about = moves.directions, tuple(modes), formula.name, settings, warnings, tuple(blind)
    return FrictionTensor(tensor, *about, moves.centre(source.atoms) if source else None)


def _motion(
    scatterers: list[_Scatterer], masses: Masses | None, mass: float | None, step: float | None
) -> Displacements:
    structures = [scatterer.source.atoms for scatterer in scatterers if scatterer.source]
    if structures and (mass is not None or step is not None):
        raise InputError(
            "the structures give the step and the masses. For an isotope, set masses={'H': 2.014} "
            "or --mass H=2.014."
        )
    if structures:
        return Displacements.between(structures, masses)
    if mass is None or step is None or len(scatterers) > 2:
        raise InputError("these models have no structure. Give two, with a mass and a step.")
    offsets = np.zeros((2, 1, 3))
    offsets[1, 0, 0] = require_positive("the step", step)
    return Displacements.of(offsets, np.array([require_positive("the mass", mass)]))


def _matched(
    scatterers: list[_Scatterer], choice: OrbitalChoice
) -> tuple[list[Array], Any, list[str]]:
    """Return each geometry's projection (none for all orbitals), its description, and doubts."""
    first = scatterers[0]
    earlier = first.recipe.record().get("orbitals", ALL)
    if choice.is_all or first.recipe.has_given_orbitals:
        return [], earlier, []
    chosen = choose_orbitals(choice, *first.bare_blocks(), first.labels, first.source)
    followed = [follow_orbitals(chosen, *scatterer.bare_blocks()) for scatterer in scatterers]
    kept = chosen.description if earlier == ALL else f"{chosen.description} of {earlier}"
    doubts = [*chosen.warnings, *(doubt for _, some in followed for doubt in some)]
    return [projection for projection, _ in followed], kept, doubts


def _setup_doubts(first: _Scatterer, moves: Displacements) -> list[str]:
    doubts = moving_bath_doubts(first.recipe, first.source)
    if first.source is not None and len(np.setdiff1d(moves.moving, first.source.adsorbate)):
        doubts.append(
            "Surface atoms move between the geometries, but `phase` and `channels` hold the "
            "surface fixed. Move only the adsorbate, or use the golden rule."
        )
    return doubts


def _zero_doubts(modes: list[str], blind: list[int], tensor: RealArray) -> list[str]:
    doubts = []
    for index, mode in enumerate(modes):
        if index in blind:
            doubts.append(
                f"The friction of the mode {mode} vanishes by symmetry in `phase` and `channels`: "
                "the move breaks the site's symmetry, so η is even in it. The true friction does "
                "not vanish. Use the golden rule for this mode."
            )
        elif tensor[index, index] < NO_FRICTION:
            doubts.append(
                f"η at the Fermi level does not change along the mode {mode}, by symmetry or for "
                "lack of states there, so this formula gives no friction. Try the golden rule."
            )
    return doubts
