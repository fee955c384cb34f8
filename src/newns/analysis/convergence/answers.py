"""Vibrational lifetimes with their intervals."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from newns.arrays import RealArray
from newns.electronic.calculation import Mesh
from newns.errors import InputError
from newns.formatting import notebook_view
from newns.observables.friction.questions import IN_PHASE, LONE, find_question
from newns.observables.friction.rates import NO_FRICTION, FrictionTensor, lifetime_of
from newns.units import FS_PER_PS, HBAR

UNKNOWN_ERROR = math.log(1000)  # a wider interval says nothing
REMEDIES = {
    "mesh": "Use a denser k-mesh.",
    "smearing": "Use a smaller smearing on a denser mesh and, for a slab, add a bulk run.",
    "join": "Run a thicker slab.",
    "thickness": "Run a thicker slab.",
    "cell": "Run a larger surface cell.",
}
"""The sources of error, each with what lessens it."""


@dataclass(frozen=True, eq=False)
class Lifetime:
    """The golden rule's answer to one question, for one mode.

    Attributes:
        motion: "lone" or "in-phase".
        mode: the motion of the atoms, in words.
        quantum: the ħω at which the friction was taken, in eV.
        rate: γ in 1/ps, at which the vibration loses energy.
        errors: of ln γ, so 0.1 is about 10%; for those of "mesh", "smearing", "join", "thickness"
            and "cell" that apply. They add in quadrature. One that was not tested is infinite.
        kmeshes: those that were tried; `rate` is of the last.
        smearings: in eV, with `rate` at the middle one; a single 0 if none was needed.
        table: the lifetime in ps, (kmeshes, smearings).
        warnings: the reasons to doubt it.
    """

    motion: str
    mode: str
    quantum: float
    rate: float
    errors: Mapping[str, float]
    kmeshes: tuple[Mesh, ...]
    smearings: RealArray
    table: RealArray
    warnings: tuple[str, ...]

    @property
    def lifetime(self) -> float:
        """1/γ, in ps."""
        return lifetime_of(self.rate)

    @property
    def low(self) -> float:
        """The lower end of the lifetime's interval, in ps."""
        return 1 / (max(self.rate, NO_FRICTION) * self._factor)

    @property
    def high(self) -> float:
        """The upper end, in ps."""
        return self.lifetime * self._factor

    @property
    def linewidth(self) -> float:
        """ħγ in meV: the full width at half maximum that the electrons give the line."""
        return 1000 * HBAR * self.rate / FS_PER_PS

    @property
    def experiment(self) -> str:
        """Where this lifetime is seen."""
        return find_question(self.motion).experiment

    @property
    def largest_error(self) -> str:
        """The key of the largest of `errors`."""
        return max(self.errors, key=self.errors.__getitem__)

    def summary(self) -> str:
        """Return text such as "0.497 ps (0.39 to 0.63)"."""
        if self.rate < NO_FRICTION:
            return "no friction found"
        if math.isinf(self._factor):
            return f"{rounded(self.lifetime, 3)} ps, uncertainty unknown"
        digits = 2 if self._factor > 1.1 else 3
        ends = f"{rounded(self.low, digits)} to {rounded(self.high, digits)}"
        return f"{rounded(self.lifetime, 3)} ps ({ends})"

    def record(self) -> dict[str, Any]:
        """Return everything for JSON, with the units in the keys."""
        return {
            "mode": self.mode,
            "motion": self.motion,
            "quantum_eV": self.quantum,
            "rate_per_ps": self.rate,
            "lifetime_ps": self.lifetime,
            "low_ps": self.low,
            "high_ps": self.high,
            "linewidth_meV": self.linewidth,
            "experiment": self.experiment,
            "errors": dict(self.errors),
            "kmeshes": self.kmeshes,
            "smearings_eV": self.smearings,
            "table_ps": self.table,
            "warnings": self.warnings,
        }

    @property
    def _factor(self) -> float:
        error = math.hypot(*self.errors.values())
        return math.exp(error) if error < UNKNOWN_ERROR else math.inf

    def __repr__(self) -> str:
        return f"<Lifetime of {self.mode}, {self.motion}: {self.summary()}>"


@dataclass(frozen=True, eq=False)
class Lifetimes:
    """Each mode's lifetime for each question. Iterating gives the `results`.

    Attributes:
        results: mode by mode, the lone one first.
        tensors: for "lone" and, if all modes have one quantum, for "in-phase": the mass-weighted
            tensor over all directions that the runs span.
        settings: the inputs and choices behind the numbers.
        warnings: those of all results.
    """

    results: tuple[Lifetime, ...]
    tensors: Mapping[str, FrictionTensor]
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]

    def of(self, motion: str, mode: int = 0) -> Lifetime:
        """Return the "lone" or the "in-phase" lifetime of a mode, counted from 0."""
        name = find_question(motion).name
        found = [result for result in self.results if result.motion == name]
        if not found:
            raise InputError(f"the {name} lifetime was not computed. Ask for that motion.")
        if not 0 <= mode < len(found):
            raise InputError(f"there is no mode {mode}. Choose from 0 to {len(found) - 1}.")
        return found[mode]

    @property
    def tensor(self) -> FrictionTensor:
        """The lone friction tensor, which trajectories feel."""
        self.of(LONE.name)
        return self.tensors[LONE.name]

    @property
    def notes(self) -> list[str]:
        """What a reader needs beside the numbers: their experiments, and what is left out."""
        motions = dict.fromkeys(result.motion for result in self.results)
        notes = [f"{name.capitalize()}: {find_question(name).experiment}." for name in motions]
        if IN_PHASE.name not in motions and self.settings["motion"] is None:
            notes.append(
                f"In-phase: {IN_PHASE.experiment}. For that, give ħω in eV with --quantum."
            )
        if not self.settings["semi_infinite"]:
            notes.append(
                "These are the slab's own. A run of the bulk metal (--bulk) gives those of the "
                "semi-infinite crystal."
            )
        return notes

    def record(self) -> dict[str, Any]:
        """Return everything for JSON."""
        return {
            "lifetimes": [result.record() for result in self.results],
            "lifetime_tensors_per_ps": {name: each.tensor for name, each in self.tensors.items()},
            "lifetime_settings": dict(self.settings),
        }

    def __iter__(self) -> Iterator[Lifetime]:
        return iter(self.results)

    def __repr__(self) -> str:
        return "\n".join(f"{each.mode}, {each.motion}: {each.summary()}" for each in self.results)

    def _repr_html_(self) -> str:
        rows = [[each.mode, each.motion, each.summary()] for each in self.results]
        title = "Vibrational lifetimes", "by the golden rule"
        header = "Mode", "Motion", "Lifetime"
        return notebook_view(*title, header, rows, self.notes, self.warnings)


def rounded(value: float, digits: int) -> str:
    """Return a number to so many digits, with an exponent only past a million."""
    return f"{float(f'{value:.{digits}g}'):g}"
