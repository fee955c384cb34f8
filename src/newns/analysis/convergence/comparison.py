"""All friction formulas side by side: the lifetimes to quote, and then those of the model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from newns.analysis.convergence.answers import Lifetimes
from newns.analysis.convergence.converge import quick_uncertainty
from newns.analysis.convergence.ladder import Convergence
from newns.analysis.convergence.lifetimes import offered_lifetimes
from newns.analysis.convergence.quantities import Runs
from newns.electronic.calculation import Mesh
from newns.errors import InputError, require_positive, warn
from newns.mapping.mesh import MeshLike, mesh_shape
from newns.model.choice import OrbitalChoice, OrbitalsLike
from newns.model.model import Model
from newns.observables.frame import thermal_energy
from newns.observables.friction.formulas import friction_tensor
from newns.observables.friction.golden_rule import DEFAULT_SMEARING
from newns.observables.friction.questions import LONE
from newns.observables.friction.rates import NO_FRICTION, FrictionTensor
from newns.observables.friction.scattering import SCATTERING
from newns.series.displacement import Displacements, Masses
from newns.series.runs import Joined, require_matrices, require_series

_FAR_TOO_FAST = 30.0  # on Cu(111) the formulas are within a factor of 4


@dataclass(frozen=True, eq=False)
class FormulaResult:
    """One formula with one choice of orbitals.

    Attributes:
        friction: its tensor.
        orbitals: in words.
        checks: for each mode, its spread over a few small meshes and broadenings, if tried.
    """

    friction: FrictionTensor
    orbitals: str
    checks: tuple[Convergence | None, ...]

    def row(self, mode: int) -> dict[str, Any]:
        """Return one mode's numbers for JSON."""
        check = self.checks[mode]
        return {
            "mode": self.friction.modes[mode],
            "method": self.friction.method,
            "orbitals": self.orbitals,
            "rate_per_ps": self.friction.rates[mode],
            "lifetime_ps": self.friction.lifetimes[mode],
            "vanishes_by_symmetry": mode in self.friction.blind,
            "low_ps": check and check.low,
            "high_ps": check and check.high,
            "quick_uncertainty": check and check.record(),
        }


@dataclass(frozen=True, eq=False)
class FrictionComparison:
    """What `newns friction` prints.

    Attributes:
        lifetimes: the numbers to quote; None for models, which hold no Kohn–Sham states.
        formulas: `phase` and `channels` for each choice of orbitals and, for slabs, the golden
            rule that names no motion.
        settings: the inputs and choices behind the formulas.
    """

    lifetimes: Lifetimes | None
    formulas: tuple[FormulaResult, ...]
    settings: Mapping[str, Any]

    @property
    def modes(self) -> tuple[str, ...]:
        """The directions that the geometries span, in words."""
        return self.formulas[0].friction.modes

    def spread(self, mode: int) -> float:
        """Return a mode's largest rate over its smallest, among the formulas that see it."""
        seen = [
            each.friction.rates[mode] for each in self.formulas if mode not in each.friction.blind
        ]
        rates = np.clip(seen or [0], NO_FRICTION, None)
        return float(rates.max() / rates.min())

    def record(self) -> dict[str, Any]:
        """Return everything for JSON."""
        modes = range(len(self.modes))
        keys = "method", "orbitals", "tensor_per_ps"
        values = ((f.friction.method, f.orbitals, f.friction.tensor) for f in self.formulas)
        tensors = [dict(zip(keys, each, strict=True)) for each in values]
        return {
            **(self.lifetimes.record() if self.lifetimes else {"lifetimes": []}),
            "settings": self.settings,
            "modes": self.modes,
            "directions": self.formulas[0].friction.directions,
            "results": [each.row(mode) for mode in modes for each in self.formulas],
            "tensors": tensors,
        }


def compare_friction(
    geometries: Sequence[Any],
    *,
    motion: str | None = None,
    quantum: ArrayLike | None = None,
    damping: float = 0.0,
    smearing: float | None = None,
    kmesh: MeshLike | None = None,
    orbitals: OrbitalsLike = None,
    temperature_K: float = 0.0,
    masses: Masses | None = None,
    mass: float | None = None,
    step: float | None = None,
    uncertainty: bool = True,
    **options: Any,
) -> FrictionComparison:
    """Return the lifetimes by every formula, as `newns friction` prints them.

    Args:
        geometries: two or more runs, or as many models.
        motion: as for `newns.lifetimes`, and so are `quantum`, `damping` and `smearing`.
        quantum: ħω in eV.
        damping: in eV.
        smearing: in eV, for every golden rule.
        kmesh: by default the runs' own for the formulas, and a finer one for the lifetimes.
        orbitals: those that `phase` and `channels` use besides all; the frontier by default.
        temperature_K: that of the electrons.
        masses: changes to the structure's masses, such as {"H": 2.014}, in amu.
        mass: for two models that have no structure, in amu.
        step: the distance between those, in Å.
        uncertainty: whether to vary the meshes and the widths.
        **options: for runs, the other keywords of `build`.
    """
    require_series(geometries)
    require_matrices(geometries)
    thermal_energy(temperature_K)
    width = require_positive("the smearing", DEFAULT_SMEARING if smearing is None else smearing)
    OrbitalChoice.parse(orbitals)  # refuse before any long part
    runs, answers, mesh = Runs(geometries, options), None, (1, 1, 1)
    if runs.are_calculations:
        mesh = mesh_shape(runs.inputs[0], kmesh)
        Displacements.between([run.atoms for run in runs.inputs], masses)  # refuse, and not warn
        answers = offered_lifetimes(
            runs.inputs,
            motion=motion,
            quantum=quantum,
            damping=damping,
            smearing=smearing,
            kmeshes=None if kmesh is None else [mesh],
            temperature_K=temperature_K,
            uncertainty=uncertainty,
            adsorbate=options.get("adsorbate"),
            masses=masses,
            symmetry=options.get("symmetry", True),
        )
    elif motion or quantum is not None or damping or kmesh or options:
        raise InputError(
            "models hold no Kohn–Sham states and cannot be built again, so they take no motion, "
            "quantum, damping or keyword of build. Give the DFT runs."
        )
    moves = {"masses": masses, "mass": mass, "step": step}
    moves = {name: value for name, value in moves.items() if value is not None}
    table = _Formulas(runs, mesh, uncertainty and step is None)
    formulas = table.of_model(orbitals, temperature_K=temperature_K, **moves)
    if runs.are_calculations and not isinstance(runs.inputs[0], Joined):
        formulas.append(table.at_fermi_level(width, masses))
    if answers and LONE.name in answers.tensors:
        _check_against(answers.tensor, formulas)
    settings = {**formulas[0].friction.settings, "smearing": width}
    return FrictionComparison(answers, tuple(formulas), settings)


@dataclass(frozen=True)
class _Formulas:
    """The formulas that are taken on one mesh, and perhaps `checked` on a few others."""

    runs: Runs
    mesh: Mesh
    checked: bool

    def of_model(self, chosen: OrbitalsLike, **how: Any) -> list[FormulaResult]:
        """Return `phase` and `channels`, with all orbitals and then with the chosen ones."""
        models, found = self.runs.models(self.mesh), []
        first = models[0]
        if chosen is None and first.recipe.is_whole and first.size > 1:
            chosen = "frontier"
        for subset in ["all"] if OrbitalChoice.parse(chosen).is_all else ["all", chosen]:
            for method in SCATTERING:
                tensor = friction_tensor(models, method, orbitals=subset, **how)
                name = _orbitals_name(first, subset, tensor.settings["orbitals"])
                asked = {"orbitals": subset, "broadening": first.broadening, **how}
                found.append(self._result(tensor, name, asked))
        return found

    def at_fermi_level(self, smearing: float, masses: Masses | None) -> FormulaResult:
        """Return the golden rule that names no motion."""
        if self.checked:  # one pass over the mesh serves the check's smearings too
            self.runs.golden_rule(self.mesh, [smearing / 2, smearing, 2 * smearing], masses)
        tensor = self.runs.golden_rule(self.mesh, [smearing], masses)[0]
        warn(*tensor.warnings)
        return self._result(tensor, "Kohn–Sham", {"broadening": smearing, "masses": masses})

    def _result(self, tensor: FrictionTensor, orbitals: str, how: dict[str, Any]) -> FormulaResult:
        how = {"kmesh": self.mesh, "method": tensor.method, **how}
        checks = [
            quick_uncertainty(self.runs, "lifetime", mode=mode, **how)
            if self.checked and mode not in tensor.blind
            else None
            for mode in range(len(tensor.modes))
        ]
        return FormulaResult(tensor, orbitals, tuple(checks))


def _check_against(lone: FrictionTensor, formulas: list[FormulaResult]) -> None:
    """Warn of a formula that is far too fast, for a reason that it could not see itself."""
    for formula in formulas:
        excess = (formula.friction.rates / lone.rates.clip(NO_FRICTION)).max()
        if excess > _FAR_TOO_FAST and not formula.friction.warnings:
            warn(
                f"The lifetime by `{formula.friction.method}` is wrong: it is {excess:.3g} times "
                "as short as the lone one. The formula takes the bath to stand still, and here it "
                "moves with the adsorbate."
            )
            return


def _orbitals_name(model: Model, chosen: OrbitalsLike, kept: Any) -> str:
    name = f"all {model.size}" if kept == "all" else str(kept)
    return f"frontier {name}" if OrbitalChoice.parse(chosen).frontier else name
