"""The vibrational lifetime to quote: the golden rule for each question, with an interval.

Each source of error is measured by varying it, as a change of ln γ. The safety factors are tested
on crystals with exact answers, in docs/validation/lifetimes.md.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from newns.analysis.convergence.answers import Lifetime, Lifetimes
from newns.analysis.convergence.limit import MESH_SAFETY, mesh_error
from newns.arrays import RealArray
from newns.electronic.adsorbate import Selection
from newns.electronic.calculation import Mesh
from newns.errors import InputError, require_positive, warn
from newns.mapping.mesh import MeshLike
from newns.observables.friction.golden_rule import spectrum_of
from newns.observables.friction.questions import (
    IN_PHASE,
    LONE,
    Question,
    answer_doubts,
    find_question,
)
from newns.observables.friction.rates import NO_FRICTION
from newns.observables.friction.substrate import Answer, Conditions, Substrate
from newns.observables.friction.substrates import substrate_of
from newns.observables.meshes import chosen_meshes, is_quick, scaled_mesh
from newns.series.displacement import Masses

_SMEARINGS = np.array([2 / 3, 1, 2])  # of the one that gives the value
_UNRESOLVED = 0.15  # a larger error from the smearing is worth a smaller one
_JOIN_SAFETY = 2.0
# The neighbours also change the states that scatter, which one cell cannot measure. That is taken
# to be as large as the coverage, against a layer of this spacing in Å.
_FULL_LAYER = 2.7
# A slab's self-consistent potential changes with its thickness, which no join of one run can show.
# This over the number of layers is the scatter of H on 4, 6 and 9 layers of Cu(111), in phase.
_THICKNESS_SCATTER = 0.6
_SUBBANDS_SHOW, _JOIN_MATTERS = math.log(1.5), math.log(2)


def lifetimes(
    runs: Sequence[Any],
    *,
    quantum: ArrayLike | None = None,
    motion: str | None = None,
    temperature_K: float = 0.0,
    damping: float = 0.0,
    directions: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    kmeshes: Sequence[MeshLike] | None = None,
    smearing: float | None = None,
    uncertainty: bool = True,
    adsorbate: Selection | None = None,
    masses: Masses | None = None,
    symmetry: bool = True,
) -> Lifetimes:
    """Return each mode's vibrational lifetime with its interval: `.of("lone").lifetime`.

    The lone lifetime is that of one adsorbate that moves by itself; the in-phase one, of the whole
    overlayer. The interval covers the k-mesh, the smearing, the depth of a half-crystal's join
    and, for a lone adsorbate, the size of the cell. It does not cover the DFT run's own errors.

    Args:
        runs: two or more, about ±0.01 Å apart, from `newns.read` or `newns.semi_infinite`.
        quantum: ħω in eV, for all modes or for each. In-phase motion needs it. The lone friction
            is taken at ω = 0, as trajectories feel it, unless `motion` is "lone".
        motion: "lone" or "in-phase". By default the first and, with a quantum, the second too.
        temperature_K: that of the electrons.
        damping: the half-width of the electrons' own levels in eV, for in-phase motion.
        directions: the modes in the coordinates √m r, (modes, atoms, 3). By default, the
            directions in which the runs differ.
        names: one for each mode.
        kmeshes: a ladder of meshes, such as [12, 18, 24], or only its finest, [24].
            By default they suit the cell.
        smearing: in eV; 0.3 for a lone adsorbate, and 0.6 in phase on a slab. On a small
            half-crystal it is halved, on denser meshes, while that matters.
        uncertainty: if false, nothing is varied, and the values have no interval.
        adsorbate: the atoms of one adsorbate; by default the molecule that moves.
        masses: changes to the structure's masses, such as {"H": 2.014}, in amu.
        symmetry: whether to fold the mesh by the point group of the motion.
    """
    asked = checked_questions(motion, quantum, temperature_K, damping, smearing)
    substrate = substrate_of(runs, adsorbate, masses, symmetry, directions)
    modes, labels = _modes(substrate, directions, names)
    if (count := len(asked[-1][1].quanta)) not in (1, len(modes)):
        raise InputError(
            f"{count} quanta were given for the modes {' | '.join(labels)}. "
            "Give one for all, or one for each."
        )
    results, tensors = [], {}
    for question, conditions in asked:
        trial = _Trial.of(substrate, question, conditions, kmeshes, bool(uncertainty))
        if smearing is None and kmeshes is None:
            trial = trial.sharpened()
        results.append(trial.lifetimes(modes, labels, conditions.quanta))
        if len(trial.asked.quanta) == 1:
            found = trial.meshes[-1], trial.asked, trial.answers[-1], trial.middle
            tensors[question.name] = spectrum_of(substrate, question, *found).at(0)
    doubts = tuple(dict.fromkeys(text for each in results for one in each for text in one.warnings))
    warn(*doubts)
    settings = {
        **substrate.record(),
        "motion": None if motion is None else asked[0][0].name,
        "temperature_K": float(temperature_K),
        "damping": float(damping),
    }
    by_mode = tuple(one for mode in zip(*results, strict=True) for one in mode)
    return Lifetimes(by_mode, tensors, settings, doubts)


def offered_lifetimes(runs: Sequence[Any], **options: Any) -> Lifetimes | None:
    """Return `lifetimes` to lead other results. If nobody asked for them, a refusal only warns."""
    try:
        return lifetimes(runs, **options)
    except InputError as error:
        if options.get("motion") or options.get("quantum") is not None or options.get("damping"):
            raise
        warn(f"There is no lone lifetime here: {error}")
        return None


def checked_questions(
    motion: str | None, quantum: Any, temperature_K: float, damping: float, smearing: float | None
) -> list[tuple[Question, Conditions]]:
    """Return the questions that `lifetimes` would answer, and refuse those that have none."""

    def one(question: Question, quanta: Any, damping: float) -> tuple[Question, Conditions]:
        width = question.smearing if smearing is None else smearing
        widths = require_positive("the smearing", width) * _SMEARINGS
        return question, question.conditions(widths, quanta, temperature_K, damping)

    if motion is not None:
        return [one(find_question(motion), quantum, damping)]
    if quantum is None and not damping:
        return [one(LONE, None, 0.0)]
    return [one(LONE, None, 0.0), one(IN_PHASE, quantum, damping)]


def _modes(
    substrate: Substrate, directions: ArrayLike | None, names: Sequence[str] | None
) -> tuple[RealArray, list[str]]:
    """Return the modes as rows of their parts along the runs' directions, and their names."""
    moves = substrate.motion.moves
    modes = np.eye(len(moves.directions)) if directions is None else moves.parts_of(directions)
    if names is None:
        turned = replace(moves, directions=np.tensordot(modes, moves.directions, 1))
        return modes, turned.describe(substrate.motion.mean.atoms.get_chemical_symbols())
    if len(names) != len(modes):
        raise InputError(f"{len(names)} names were given for {len(modes)} modes. Give one each.")
    return modes, list(names)


@dataclass(frozen=True, eq=False)
class _Trial:
    """One question's answers on a ladder of meshes.

    Attributes:
        joins: those of this join and then of the others, on one coarse mesh and at one smearing.
    """

    substrate: Substrate
    question: Question
    asked: Conditions
    meshes: list[Mesh]
    answers: list[Answer]
    joins: list[Answer]
    varied: bool

    @classmethod
    def of(
        cls, substrate: Substrate, question: Question, asked: Conditions, kmeshes: Any, vary: bool
    ) -> "_Trial":
        meshes = question.meshes(substrate, asked)
        if kmeshes is not None:
            if np.shape(np.array(kmeshes, object)) == (3,) and kmeshes[2] == 1:
                kmeshes = [kmeshes]  # (12, 12, 1) is one mesh; no ladder ends at a single point
            meshes = chosen_meshes(substrate.motion.mean, kmeshes, len(meshes))
        asked = replace(asked, quanta=np.unique(asked.quanta))
        central = replace(asked, smearings=asked.smearings[1:2])
        if not (vary and question.is_smeared(substrate, asked)):
            asked = central
        meshes = meshes if vary else meshes[-1:]
        answers = [question.answer(substrate, mesh, asked) for mesh in meshes]
        joins = []
        if vary and (others := substrate.other_joins()):
            coarse = meshes[0] if len(meshes) > 1 else scaled_mesh(meshes[0], 0.5)
            joins = [question.answer(each, coarse, central) for each in (substrate, *others)]
        return cls(substrate, question, asked, meshes, answers, joins, vary)

    def sharpened(self) -> "_Trial":
        """Resolve narrow features at E_F, where that is quick. A slab's would be its subbands."""
        meshes = [scaled_mesh(mesh, 2) for mesh in self.meshes[-2:]]
        rates = np.diagonal(self.answers[-1].tensors, axis1=-2, axis2=-1)
        if (
            not self.substrate.is_semi_infinite
            or len(rates) == 1
            or np.max(_smearing_error(np.log(rates.clip(NO_FRICTION)))) < _UNRESOLVED
            or meshes[-1] == self.meshes[-1]
            or not is_quick(self.substrate.motion.mean, meshes[-1])
        ):
            return self
        asked = replace(self.asked, smearings=self.asked.smearings / 2)
        answers = [self.question.answer(self.substrate, mesh, asked) for mesh in meshes]
        return replace(self, asked=asked, meshes=meshes, answers=answers).sharpened()

    @property
    def middle(self) -> int:
        """The smearing that gives the value."""
        return len(self.asked.smearings) // 2

    def lifetimes(self, modes: RealArray, names: list[str], quanta: RealArray) -> list[Lifetime]:
        """Return each mode's result at its own quantum."""
        smeared = self.question.is_smeared(self.substrate, self.asked)
        widths = self.asked.smearings if smeared else np.zeros(1)
        found = []
        for mode, name, quantum in zip(modes, names, np.resize(quanta, len(modes)), strict=True):
            index = int(np.searchsorted(self.asked.quanta, quantum))
            answers = [answer.along(mode, index) for answer in self.answers]
            rates = np.array([answer.tensors.ravel() for answer in answers]).clip(0)
            errors = self._errors(answers, [answer.along(mode, index) for answer in self.joins])
            doubts = answer_doubts(answers[-1], self.substrate, self.middle, name)
            if _JOIN_MATTERS < errors.get("join", 0) < math.inf:
                doubts.append(
                    "The depth of the join leaves a lifetime uncertain by over a factor of 2: the "
                    "motion is felt where the slab meets the bulk. Run a slab with two more layers."
                )
            if self.question is IN_PHASE and _SUBBANDS_SHOW < errors.get("smearing", 0) < math.inf:
                doubts.append(
                    "A slab has subbands where a crystal has a continuum, so its in-phase lifetime "
                    "follows the smearing and has no limit. Add a run of the bulk metal (--bulk)."
                )
            with np.errstate(divide="ignore"):
                ladder = tuple(self.meshes), widths, 1 / rates
            values = float(quantum), float(rates[-1, self.middle]), errors
            found.append(Lifetime(self.question.name, name, *values, *ladder, tuple(doubts)))
        return found

    def _errors(self, answers: list[Answer], joins: list[Answer]) -> dict[str, float]:
        """Return the errors of ln γ, from the answers for one mode and one quantum."""
        logs, last = np.array([_logs(answer.tensors) for answer in answers]), answers[-1]
        value, errors = logs[-1, self.middle], {"mesh": math.inf}
        if len(answers) > 1:
            errors["mesh"] = mesh_error(logs[:, self.middle], self.asked.smearings[self.middle])
        if self.varied and last.mesh_error is not None:
            own = MESH_SAFETY * last.mesh_error.item() / math.exp(value)
            errors["mesh"] = math.log1p(own)
        if self.question.is_smeared(self.substrate, self.asked):
            errors["smearing"] = _smearing_error(logs[-1]) if self.varied else math.inf
        if self.substrate.is_semi_infinite:
            depths = np.array([_logs(answer.tensors)[0] for answer in joins])
            errors["join"] = _JOIN_SAFETY * abs(depths - depths[0]).max() if joins else math.inf
            if self.question is IN_PHASE:
                errors["thickness"] = _THICKNESS_SCATTER / self.substrate.runs[0].join.layers
        if last.softened is not None:
            border = _logs(last.softened)[self.middle] - value
            errors["cell"] = math.hypot(border, (_FULL_LAYER / self.substrate.spacing) ** 2)
        return {source: float(error) for source, error in errors.items()}


def _smearing_error(logs: RealArray) -> Any:
    """Return the step to zero along the line from the narrower width, or that to the wider."""
    narrow, middle, wide = logs
    return np.maximum(abs(narrow - middle) / (1 - _SMEARINGS[0]), abs(wide - middle))


def _logs(rates: RealArray) -> RealArray:
    return np.asarray(np.log(rates.ravel().clip(NO_FRICTION)))
