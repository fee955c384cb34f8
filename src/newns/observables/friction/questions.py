"""The physical questions that a golden rule answers, and the doubts that go with each."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from newns.arrays import RealArray
from newns.electronic.calculation import Mesh
from newns.errors import InputError, look_up, require_non_negative, require_positive
from newns.observables.frame import thermal_energy
from newns.observables.friction.rates import NO_FRICTION
from newns.observables.friction.substrate import Answer, Conditions, Substrate
from newns.observables.friction.territory import CROWDED

DEFAULT_SMEARING = 0.6  # eV
FINE_SMEARING = 0.3  # eV, on `friction_meshes`; 0.6 reaches the d bands of the noble metals
MAX_QUANTUM, MAX_QUANTA = 10.0, 2000  # eV, and how many
_LEAST_QUANTUM = 1e-6  # eV
_BORDER_MATTERS = 2.0
_MESH_MATTERS = 0.05


@dataclass(frozen=True)
class Question:
    """What moves, and how its friction is found.

    Attributes:
        name: the value of `motion`.
        experiment: where this friction is seen.
        answer: computes it on one mesh.
        meshes: those that give it an interval.
        is_smeared: whether it depends on the smearing.
        smearing: the default of a lifetime with an interval, in eV.
        needs_quantum: whether it has no meaning at ω = 0.
        takes_damping: whether the electrons' own damping enters.
    """

    name: str
    experiment: str
    answer: Callable[[Substrate, Mesh, Conditions], Answer]
    meshes: Callable[[Substrate, Conditions], list[Mesh]]
    is_smeared: Callable[[Substrate, Conditions], bool]
    smearing: float
    needs_quantum: bool
    takes_damping: bool

    def conditions(
        self, smearings: ArrayLike, quanta: ArrayLike | None, temperature_K: float, damping: float
    ) -> Conditions:
        """Check what a user asks for."""
        values = _checked_quanta(0.0 if quanta is None else quanta)
        if self.needs_quantum and values.min() < _LEAST_QUANTUM:
            raise InputError(
                f"{self.name} friction depends on the frequency. Give the quantum ħω in eV, above "
                "zero (--quantum; 1,000 cm⁻¹ is 0.124 eV), or choose the lone motion."
            )
        if require_non_negative("the damping", damping) and not self.takes_damping:
            raise InputError(
                f"the electrons' damping does not enter {self.name} friction. Leave it out, or "
                "choose the in-phase motion."
            )
        thermal_energy(temperature_K)
        return Conditions(
            checked_smearings(smearings), values, float(temperature_K), float(damping)
        )


LONE = Question(
    "lone",
    "one adsorbate moves, as in scattering, diffusion and every trajectory",
    lambda substrate, mesh, asked: substrate.lone(mesh, asked),
    lambda substrate, _: substrate.lone_meshes(),
    lambda *_: True,
    FINE_SMEARING,
    needs_quantum=False,
    takes_damping=False,
)
IN_PHASE = Question(
    "in-phase",
    "the whole overlayer moves, as in an infrared line or a pump–probe decay",
    lambda substrate, mesh, asked: substrate.in_phase(mesh, asked),
    lambda substrate, asked: substrate.in_phase_meshes(asked),
    lambda substrate, asked: substrate.smears_in_phase(asked),
    DEFAULT_SMEARING,  # it must bridge the gaps between a slab's subbands
    needs_quantum=True,
    takes_damping=True,
)
QUESTIONS = {question.name: question for question in (LONE, IN_PHASE)}


def find_question(motion: str) -> Question:
    """Return a question, however its name is spelt."""
    return look_up(QUESTIONS, motion, "motion")


def checked_smearings(smearings: Any) -> RealArray:
    """Return Gaussian widths in eV."""
    return np.array([require_positive("the smearing", width) for width in _listed(smearings)])


def answer_doubts(answer: Answer, substrate: Substrate, column: int, mode: str = "") -> list[str]:
    """Return the reasons to doubt the result at one smearing."""
    rates, doubts = _diagonal(answer.tensors[column]), substrate.motion.moves.doubts()
    if rates.max(axis=0).min() < NO_FRICTION:
        doubts.append(
            "The golden rule finds no states at the Fermi level that the motion couples. "
            "Use a denser mesh or a larger smearing."
        )
    rates = rates.clip(NO_FRICTION)
    if answer.same_band is not None:
        share = (_diagonal(answer.same_band[column]) / rates).max()
        if share > 0.5:
            doubts.append(
                f"Terms within one band make up {share:.0%} of this golden rule. They grow "
                "without limit as the smearing falls, and belong to no experiment. Choose the "
                "motion: lone, or in-phase with a quantum."
            )
    if answer.mesh_error is not None:
        share = (_diagonal(answer.mesh_error[column]) / rates).max()
        if share > _MESH_MATTERS:
            doubts.append(
                f"The k-mesh leaves the in-phase rate{mode and f' of {mode}'} uncertain by about "
                f"{2 * share:.0%}. Start from a denser mesh (`newns friction --kmesh`)."
            )
    if answer.softened is not None:
        ratios = _diagonal(answer.softened[column]).clip(NO_FRICTION) / rates
        doubts += _cell_doubts(substrate.spacing, max(ratios.max(), 1 / ratios.min()))
    return doubts


def _listed(values: Any) -> list[Any]:
    return list(np.ravel(np.array(values, object)))


def _checked_quanta(quanta: Any) -> RealArray:
    if not 0 < len(listed := _listed(quanta)) <= MAX_QUANTA:
        raise InputError(f"{len(listed)} quanta were given. Give 1 to {MAX_QUANTA:,}.")
    values = np.array([require_non_negative("the quantum", quantum) for quantum in listed])
    if values.max() > MAX_QUANTUM:
        raise InputError(
            f"the quantum is {values.max():g} eV; the limit is {MAX_QUANTUM:g}. Give ħω in eV, "
            "not in meV or cm⁻¹ (1,000 cm⁻¹ is 0.124 eV)."
        )
    return values


def _diagonal(tensors: RealArray) -> RealArray:
    return np.diagonal(tensors, axis1=-2, axis2=-1)


def _cell_doubts(spacing: float, factor: float) -> list[str]:
    causes = []
    if spacing < CROWDED:
        causes.append(f"they are {spacing:.2g} Å apart, and bind to the same atoms")
    if factor > _BORDER_MATTERS:
        causes.append(f"a softer border between them changes the rate {factor:.2g}-fold")
    doubt = (
        f"The cell is too small to tell the adsorbates apart: {'; '.join(causes)}. So the lone "
        "lifetime is wrong for a dilute adsorbate. Run a larger surface cell, 2×2 or more, or ask "
        "for the in-phase motion of this overlayer."
    )
    return [doubt] if causes else []
