"""The results that can be converged, and how each is measured on one mesh."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from newns.analysis.convergence.ladder import LIFETIME_TOLERANCE
from newns.arrays import RealArray
from newns.electronic.bands import Bands
from newns.electronic.calculation import Mesh
from newns.errors import InputError, held_warnings, require_non_negative, warn
from newns.mapping.build import build
from newns.mapping.problem import adsorbate_atoms
from newns.model.choice import OrbitalsLike
from newns.model.model import Model, keeping
from newns.model.schemes import FIX_ADSORBATE, FIX_SURFACE
from newns.model.trust import first_of_each_kind
from newns.observables.electrons.dynamics import checked_excitation, populations, tunnelling_rates
from newns.observables.electrons.occupation import occupations
from newns.observables.energy import binding_energy, hybridization_energy, orthogonalization_energy
from newns.observables.frame import require_model
from newns.observables.friction.formulas import find_formula, friction_tensor
from newns.observables.friction.golden_rule import GOLDEN_RULE, fermi_level_tensors
from newns.observables.friction.questions import DEFAULT_SMEARING
from newns.observables.friction.rates import FrictionTensor
from newns.observables.friction.substrates import substrate_of
from newns.series.displacement import Displacements, Masses
from newns.series.runs import aligned_runs, require_series, slab_of

BUILD_KEYWORDS = ("adsorbate", "scheme", "lateral", "symmetry", "reference")


@dataclass(eq=False)
class Runs:
    """Calculations, with `build`'s keywords and all that has been made from them; or models."""

    inputs: Sequence[Any]
    options: dict[str, Any] = field(default_factory=dict)
    _made: dict[Any, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.inputs:
            raise InputError("there is nothing to work on. Give a DFT run.")
        if not self.are_calculations:
            self.inputs = [self._finished(item) for item in self.inputs]
        elif len(self.inputs) > 1:
            self.inputs = aligned_runs(self.inputs)

    def _finished(self, item: Any) -> Model:
        """A plane-wave run has one mesh, as a model has."""
        return build(item, **self.options) if isinstance(item, Bands) else require_model(item)

    @property
    def are_calculations(self) -> bool:
        """Whether the mesh can be changed."""
        return all(map(slab_of, self.inputs))

    def record(self) -> dict[str, Any]:
        """Return the inputs and the keywords, with a path in place of each run."""
        record = {"inputs": [item.origin.get("path") for item in self.inputs], **self.options}
        if record.get("reference") is not None:
            record["reference"] = self.options["reference"].path
        if bulk := self.inputs[0].origin.get("bulk"):
            record["bulk"] = bulk
        return record

    def models(self, mesh: Mesh, **changes: Any) -> list[Model]:
        """Return the model of each input on a mesh, with `changes` to the keywords of `build`."""
        if not self.are_calculations:
            return list(self.inputs)
        if self.options.get("adsorbate") is None:
            self.options["adsorbate"] = adsorbate_atoms(self.inputs[0], None).tolist()
        options, key = self.options | changes, (mesh, repr(changes))
        if key not in self._made:
            with held_warnings():
                self._made[key] = [build(calc, kmesh=mesh, **options) for calc in self.inputs]
            warn(*first_of_each_kind(text for m in self._made[key] for text in m.warnings))
        return list(self._made[key])

    def golden_rule(
        self, mesh: Mesh, smearings: Sequence[float], masses: Masses | None
    ) -> list[FrictionTensor]:
        """Return the golden rule that names no motion, for each smearing, without its warnings."""
        keys = [(mesh, width, repr(masses)) for width in smearings]
        if any(key not in self._made for key in keys):
            if (prepared := ("substrate", repr(masses))) not in self._made:
                symmetry = self.options.get("symmetry", True)
                self._made[prepared] = substrate_of(self.inputs, None, masses, symmetry)
            made = fermi_level_tensors(self._made[prepared], mesh, smearings)
            self._made.update(zip(keys, made, strict=True))
        return [self._made[key] for key in keys]

    def one_model(self, mesh: Mesh, orbitals: OrbitalsLike, **changes: Any) -> Model:
        """Return the only input's model, projected on `orbitals`."""
        if len(self.inputs) > 1:
            raise InputError("this result belongs to one geometry. Give one run.")
        if self.are_calculations and self.options.get("reference") is not None:
            # The choice may add levels of the free adsorbate to its valence orbitals.
            return self.models(mesh, orbitals=orbitals, **changes)[0]
        return keeping(self.models(mesh, **changes)[0], orbitals)


@dataclass(frozen=True)
class Quantity:
    """One number as a function of the mesh and the broadening.

    Attributes:
        name: as a user reads it.
        unit: of the number that the user sees.
        measure: the values on one mesh, for each broadening.
        zero: whether zero broadening is "exact" on any mesh, a "limit" to extrapolate to, or
            "undefined".
        tolerance: the default; relative if `inverse_power` is set, and else in `unit`.
        inverse_power: p, if the user sees value⁻ᵖ. A lifetime is measured as √γ, the slope of η.
    """

    name: str
    unit: str
    measure: Callable[[Mesh, RealArray], Sequence[float]]
    zero: Literal["exact", "limit", "undefined"]
    tolerance: float
    inverse_power: int = 0


def _of_one_model(
    runs: Runs, orbitals: Any, value: Callable[[Model, float], Any], level: int = 0, spin: int = 0
) -> Callable[[Mesh, RealArray], list[float]]:
    """Return the `measure` of a value of one model at one broadening."""

    def measure(mesh: Mesh, widths: RealArray) -> list[float]:
        model = runs.one_model(mesh, orbitals)
        checked_excitation(model, (level, level), spin)
        return [value(model, width) for width in widths]

    return measure


def _energy(runs: Runs, orbitals: Any = None, temperature_K: float = 0.0) -> Quantity:
    measure = _of_one_model(runs, orbitals, lambda m, w: hybridization_energy(m, w, temperature_K))
    return Quantity("hybridization energy", "eV", measure, "exact", 0.01)


def _orthogonalization(runs: Runs, orbitals: Any = None, temperature_K: float = 0.0) -> Quantity:
    def measure(mesh: Mesh, widths: RealArray) -> list[float]:
        schemes = FIX_SURFACE, FIX_ADSORBATE
        first, second = (runs.one_model(mesh, orbitals, scheme=each.name) for each in schemes)
        return [orthogonalization_energy(first, second, width, temperature_K) for width in widths]

    return Quantity("orthogonalization energy", "eV", measure, "exact", 0.01)


def _binding(runs: Runs, orbitals: Any = None, temperature_K: float = 0.0) -> Quantity:
    def value(model: Model, width: float) -> Any:
        return 2 * binding_energy(model, width, temperature_K).mean()

    return Quantity("binding energy", "eV", _of_one_model(runs, orbitals, value), "exact", 0.01)


def _eta(runs: Runs, orbitals: Any = None, spin: int = 0) -> Quantity:
    def value(model: Model, width: float) -> Any:
        return model.with_broadening(width).eta([0.0])[spin, 0]

    return Quantity("η(E_F)", "", _of_one_model(runs, orbitals, value, 0, spin), "limit", 0.02)


def _occupation(
    runs: Runs, orbitals: Any = None, level: int = 0, spin: int = 0, temperature_K: float = 0.0
) -> Quantity:
    def value(model: Model, width: float) -> Any:
        return occupations(model, width, temperature_K)[spin, level]

    measure = _of_one_model(runs, orbitals, value, level, spin)
    return Quantity(f"occupation of orbital {level}", "", measure, "exact", 0.01)


def _population(
    runs: Runs,
    orbitals: Any = None,
    excite: tuple[int, int] = (0, 0),
    time: float = 1.0,
    level: int | None = None,
    spin: int = 0,
    temperature_K: float = 0.0,
) -> Quantity:
    watched = excite[0] if level is None else level

    def value(model: Model, width: float) -> Any:
        how = {"broadening": width, "temperature_K": temperature_K}
        return populations(model, [time], excite, spin, **how)[0, watched]

    measure = _of_one_model(runs, orbitals, value, watched, spin)
    name = f"population of orbital {watched} at {require_non_negative('the time', time):g} fs"
    return Quantity(name, "", measure, "exact", 0.01)


def _tunnelling(runs: Runs, orbitals: Any = None, level: int = 0, spin: int = 0) -> Quantity:
    def value(model: Model, width: float) -> Any:
        return tunnelling_rates(model.with_broadening(width))[spin, level]

    measure = _of_one_model(runs, orbitals, value, level, spin)
    return Quantity(f"tunnelling time of orbital {level}", "fs", measure, "limit", 0.1, 1)


def checked_mode(runs: Runs, mode: int | None, masses: Masses | None) -> int:
    """Return the index of a direction in which the runs differ; the only one needs no naming."""
    require_series(runs.inputs)
    count = len(Displacements.between([run.atoms for run in runs.inputs], masses).weights)
    if (count > 1 and mode is None) or not 0 <= (mode or 0) < count:
        raise InputError(
            f"the geometries span {count} direction{'s' * (count > 1)}. "
            f"Give those of one mode, or choose the mode from 0 to {count - 1}."
        )
    return mode or 0


def _lifetime(
    runs: Runs,
    orbitals: Any = None,
    method: str = "phase",
    mode: int | None = None,
    masses: Masses | None = None,
    temperature_K: float = 0.0,
) -> Quantity:
    method = find_formula(method).name
    if len(runs.inputs) < 2:
        raise InputError("a lifetime needs at least two geometries. Give a displaced run as well.")
    if method == GOLDEN_RULE and (orbitals is not None or temperature_K):
        raise InputError("the golden rule has no choice of orbitals and no temperature. Omit them.")
    index = checked_mode(runs, mode, masses) if runs.are_calculations else mode or 0
    options = {"orbitals": orbitals, "masses": masses, "temperature_K": temperature_K}

    def measure(mesh: Mesh, widths: RealArray) -> list[float]:
        if method == GOLDEN_RULE:
            tensors = runs.golden_rule(mesh, widths.tolist(), masses)
            warn(*(tensors[abs(widths - DEFAULT_SMEARING).argmin()].warnings))
        else:
            models = runs.models(mesh)
            tensors = [friction_tensor(models, method, broadening=w, **options) for w in widths]
        return [0.0 if index in t.blind else np.sqrt(t.rates[index]) for t in tensors]

    if method == GOLDEN_RULE:  # its terms with i = j grow as 1/smearing
        return Quantity(f"{method} lifetime", "ps", measure, "undefined", LIFETIME_TOLERANCE, 2)
    return Quantity(f"{method} lifetime", "ps", measure, "limit", LIFETIME_TOLERANCE, 2)


QUANTITIES: dict[str, Callable[..., Quantity]] = {
    "energy": _energy,
    "orthogonalization": _orthogonalization,
    "binding": _binding,
    "eta": _eta,
    "occupation": _occupation,
    "population": _population,
    "tunnelling": _tunnelling,
    "lifetime": _lifetime,
}


def quantity_name(name: str | None, inputs: int) -> str:
    """Return a result's key. The default is the energy of one run, or the lifetime of several."""
    key = str(name or ("energy" if inputs == 1 else "lifetime")).strip().lower()
    key = {"friction": "lifetime", "tunneling": "tunnelling"}.get(key, key)
    if key not in QUANTITIES:
        raise InputError(f"there is no result '{name}'. Use {', '.join(QUANTITIES)}.")
    return key


def find_quantity(runs: Runs, name: str | None, options: dict[str, Any]) -> Quantity:
    """Return a named result, with its options."""
    key = quantity_name(name, len(runs.inputs))
    if unknown := set(options) - set(inspect.signature(QUANTITIES[key]).parameters):
        names = ", ".join(sorted(unknown)).removesuffix("_K")
        raise InputError(f"the result '{key}' does not depend on {names}. Leave that out.")
    return QUANTITIES[key](runs, **options)
