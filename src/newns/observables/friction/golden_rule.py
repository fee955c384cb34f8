"""Friction by the golden rule on the Kohn–Sham states, with no Anderson–Newns model."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from newns.electronic.adsorbate import Selection
from newns.electronic.calculation import Mesh
from newns.errors import InputError, warn
from newns.mapping.mesh import MeshLike, mesh_shape
from newns.observables.friction.questions import DEFAULT_SMEARING as DEFAULT_SMEARING
from newns.observables.friction.questions import FINE_SMEARING as FINE_SMEARING
from newns.observables.friction.questions import (
    LONE,
    Question,
    answer_doubts,
    checked_smearings,
    find_question,
)
from newns.observables.friction.rates import Friction, FrictionSpectrum, FrictionTensor
from newns.observables.friction.substrate import Answer, Conditions, Substrate
from newns.observables.friction.substrates import substrate_of
from newns.series.displacement import Masses
from newns.series.runs import Joined, require_series

GOLDEN_RULE = "golden-rule"
_Result = TypeVar("_Result", FrictionTensor, FrictionSpectrum)


def golden_rule_friction(
    calc_a: Any,
    calc_b: Any,
    kmesh: MeshLike | None = None,
    smearing: float = DEFAULT_SMEARING,
    *,
    motion: str | None = None,
    quantum: float | None = None,
    temperature_K: float = 0.0,
    damping: float = 0.0,
    adsorbate: Selection | None = None,
    masses: Masses | None = None,
    symmetry: bool = True,
) -> Friction:
    """Return the friction of the motion from one run to the other: `.rate` and `.lifetime`.

        γ = (πħ/m) Σ_spin ∫ dE [f(E) − f(E + ħω)]/ħω · Tr[ρ(E + ħω) H′ ρ(E) H′]

    H′ = Δ(H − E_F S)/ΔR, and ρ is the density of states of the mean of the two runs. This is the
    value on one mesh and at one smearing; `newns.lifetimes` chooses them and gives an interval.

    Args:
        calc_a: from `newns.read` or `newns.semi_infinite`.
        calc_b: the same, displaced by about 0.02 Å.
        kmesh: a Γ-centred mesh; the runs' own by default.
        smearing: the standard deviation of the Gaussian δ, in eV. In-phase motion needs none on a
            half-crystal, or with a damping.
        motion: "lone", for one adsorbate, or "in-phase", for the whole overlayer. Without it, a
            slab's rule conserves k at ω = 0 and keeps the terms within one band, which grow as
            1/smearing; a half-crystal's is the lone one.
        quantum: ħω in eV. In-phase motion needs it; a lone one takes 0 without it.
        temperature_K: that of the electrons.
        damping: the half-width of the electrons' own levels in eV, for in-phase motion.
        adsorbate: the atoms of one adsorbate; by default the molecule that moves.
        masses: changes to the structure's masses, such as {"H": 2.014}, in amu.
        symmetry: whether to fold the mesh by the point group of the motion.
    """
    return golden_rule_tensor(
        [calc_a, calc_b],
        kmesh=kmesh,
        smearing=smearing,
        motion=motion,
        quantum=quantum,
        temperature_K=temperature_K,
        damping=damping,
        adsorbate=adsorbate,
        masses=masses,
        symmetry=symmetry,
    ).only_mode()


def golden_rule_tensor(
    runs: Sequence[Any],
    *,
    kmesh: MeshLike | None = None,
    smearing: float = DEFAULT_SMEARING,
    motion: str | None = None,
    quantum: float | None = None,
    temperature_K: float = 0.0,
    damping: float = 0.0,
    adsorbate: Selection | None = None,
    masses: Masses | None = None,
    symmetry: bool = True,
) -> FrictionTensor:
    """Return the tensor over all directions that the runs span; see `golden_rule_friction`."""
    if (quantum is not None and np.ndim(quantum)) or np.ndim(smearing):
        raise InputError("give one quantum and one smearing. newns.friction_spectrum takes quanta.")
    require_series(runs)
    if motion is None and not isinstance(runs[0], Joined):
        if quantum is not None or temperature_K or damping:
            raise InputError(
                "with a quantum, a temperature or a damping, the golden rule must know what moves. "
                "Choose the motion: lone or in-phase."
            )
        widths = checked_smearings(smearing)
        substrate = substrate_of(runs, adsorbate, masses, symmetry)
        mesh = mesh_shape(substrate.motion.mean, kmesh)
        return _warned(fermi_level_tensors(substrate, mesh, widths)[0])
    question = LONE if motion is None else find_question(motion)
    asked = question.conditions(smearing, quantum, temperature_K, damping)
    substrate = substrate_of(runs, adsorbate, masses, symmetry)
    return _spectrum(substrate, question, kmesh, asked).at(0)


def friction_spectrum(
    runs: Sequence[Any],
    quanta: ArrayLike,
    motion: str = "lone",
    *,
    kmesh: MeshLike | None = None,
    smearing: float = DEFAULT_SMEARING,
    temperature_K: float = 0.0,
    damping: float = 0.0,
    adsorbate: Selection | None = None,
    masses: Masses | None = None,
    symmetry: bool = True,
) -> FrictionSpectrum:
    """Return the golden rule's friction against ħω, from one pass over the mesh.

    `runs` are two or more displaced runs, and `quanta` the values of ħω in eV. The other arguments
    are those of `golden_rule_friction`.
    """
    if np.ndim(smearing):
        raise InputError("give one smearing.")
    question = find_question(motion)
    asked = question.conditions(smearing, quanta, temperature_K, damping)
    return _spectrum(substrate_of(runs, adsorbate, masses, symmetry), question, kmesh, asked)


def fermi_level_tensors(
    substrate: Substrate, mesh: Mesh, smearings: ArrayLike
) -> list[FrictionTensor]:
    """Return the rule that names no motion, for each smearing, in one pass and in silence."""
    widths = checked_smearings(smearings)
    answer = substrate.at_fermi_level(mesh, widths)
    return [
        _result(substrate, mesh, answer, column, {"smearing": width}, np.zeros(1)).at(0)
        for column, width in enumerate(widths.tolist())
    ]


def spectrum_of(
    substrate: Substrate,
    question: Question,
    mesh: Mesh,
    asked: Conditions,
    answer: Answer,
    column: int,
) -> FrictionSpectrum:
    """Return an answer at one of its smearings, with the choices behind it."""
    smeared = question.is_smeared(substrate, asked)
    about = {
        "motion": question.name,
        "temperature_K": asked.temperature_K,
        "damping": asked.damping,
        "smearing": float(asked.smearings[column]) if smeared else None,
    }
    return _result(substrate, mesh, answer, column, about, asked.quanta)


def _spectrum(
    substrate: Substrate, question: Question, kmesh: MeshLike | None, asked: Conditions
) -> FrictionSpectrum:
    mesh = mesh_shape(substrate.motion.mean, kmesh)
    answer = question.answer(substrate, mesh, asked)
    return _warned(spectrum_of(substrate, question, mesh, asked, answer, 0))


def _warned(result: _Result) -> _Result:
    warn(*result.warnings)
    return result


def _result(
    substrate: Substrate,
    mesh: Mesh,
    answer: Answer,
    column: int,
    about: dict[str, Any],
    quanta: Any,
) -> FrictionSpectrum:
    motion, doubts = substrate.motion, answer_doubts(answer, substrate, column)
    moves, atoms = motion.moves, motion.mean.atoms
    settings = {
        "kmesh": list(mesh),
        "kpoints_solved": len(motion.folding(mesh).kpoints),
        **substrate.record(),
        **about,
    }
    modes = tuple(moves.describe(atoms.get_chemical_symbols()))
    about_modes = moves.directions, modes, GOLDEN_RULE, settings, tuple(doubts), atoms
    return FrictionSpectrum(quanta, answer.tensors[column], *about_modes)
