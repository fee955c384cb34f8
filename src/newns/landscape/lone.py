"""The lone golden rule at the points of a landscape, and a model's own friction beside it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from newns.arrays import Array, IntArray, RealArray
from newns.model.model import Model
from newns.model.recipe import Recipe
from newns.model.trust import first_of_each_kind
from newns.observables.friction.golden_rule import FINE_SMEARING
from newns.observables.friction.questions import answer_doubts
from newns.observables.friction.rates import NO_FRICTION
from newns.observables.friction.substrate import Conditions
from newns.observables.friction.substrates import substrate_of
from newns.series.runs import slab_of, with_slab

LONE_SOURCE = "lone golden rule"
MISMATCH = 2.0
_SPIN_ONSET = "the spin polarisation sets in there, where a mean field's friction diverges"
_MOVING_BATH = "in this scheme the bath moves with the adsorbate, and the model misses that motion"


@dataclass(frozen=True, eq=False)
class LoneTensor:
    """The mass-weighted tensor in 1/ps, (k, k), along k directions that are orthonormal in √m r."""

    tensor: RealArray
    directions: RealArray  # (k, atoms, 3)
    doubts: tuple[str, ...]

    @classmethod
    def of(cls, runs: Sequence[Any], adsorbate: IntArray, judge_steps: bool = True) -> "LoneTensor":
        """Apply the rule to a point and its twins, or between points that the caller judges."""
        substrate = substrate_of(_with_equal_spins(runs), adsorbate.tolist())
        asked = Conditions(np.array([FINE_SMEARING]), np.zeros(1))
        answer = substrate.lone(substrate.lone_meshes()[-1], asked)
        moves = substrate.motion.moves
        passed = [] if judge_steps else moves.doubts()
        doubts = tuple(text for text in answer_doubts(answer, substrate, 0) if text not in passed)
        return cls(answer.tensors[0, 0], moves.directions, doubts)


def matters(rates: ArrayLike) -> float:
    """Return the rate below which faults change little. One narrow peak does not set it."""
    return max(0.2 * float(np.percentile(np.asarray(rates), 75)), NO_FRICTION)


def weighty_doubts(tensors: Sequence[LoneTensor]) -> tuple[str, ...]:
    """Return each kind of doubt that arose where the friction is large."""
    rates = [each.tensor.diagonal().max() for each in tensors]
    least = min(matters(rates), max(rates)) if rates else 0
    weighty = (each for each, rate in zip(tensors, rates, strict=True) if rate >= least)
    return tuple(first_of_each_kind(text for each in weighty for text in each.doubts))


def mismatch_doubts(
    own: RealArray, lone: RealArray, places: Sequence[str], at_onset: Array, model: Model, name: str
) -> list[str]:
    """Say where a model's own rates are over twice or under half of the lone ones, and why.

    `at_onset` marks the places near which the spin polarisation sets in.
    """
    weighty = np.flatnonzero(np.maximum(own, lone) > matters(lone))
    ratios = own[weighty].clip(NO_FRICTION) / lone[weighty].clip(NO_FRICTION)
    doubts = []
    too_much, too_little = _causes(model.recipe)
    for excess, word, cause in (
        (ratios, "over twice", too_much),
        (1 / ratios, "under half of", too_little),
    ):
        if count := int(np.sum(excess > MISMATCH)):
            worst = weighty[excess.argmax()]
            likely = _SPIN_ONSET if at_onset[worst] else cause
            doubts.append(
                f"The model's own friction in {name} is {word} the lone golden rule "
                f"at {count} of the {len(weighty)} points where it matters ({own[worst]:.2g} "
                f"against {lone[worst]:.2g}/ps at {places[worst]}). Likely cause: {likely}. "
                "Ehrenfest dynamics and IESH follow the model; Langevin dynamics follows the rule."
            )
    return doubts


def _causes(recipe: Recipe) -> tuple[str, str]:
    """Return why a model would have too much friction, and why too little."""
    if recipe.scheme is not None and not recipe.scheme.still_bath:
        return _MOVING_BATH, _MOVING_BATH
    if not recipe.is_whole:
        left_out = "the orbitals that were left out"
        return f"{left_out} no longer screen those that were kept", f"{left_out} carry friction too"
    crowded = "the neighbouring adsorbates are in the model's bath, and moved too in the runs"
    return crowded if recipe.lateral else "the k-mesh is too coarse for the broadening", (
        "the model sees only how its channels' phases change, not the scattering from one channel "
        "to another, nor the change in the metal's own potential"
    )


def _with_equal_spins(runs: Sequence[Any]) -> list[Any]:
    """Let a restricted run count for both spins, beside a polarised one."""
    slabs = [slab_of(run) for run in runs]
    spins = max(run.spins for run in runs)
    return [
        with_slab(run, replace(slab, hamiltonian=slab.hamiltonian * 2))
        if slab and slab.spins < spins
        else run
        for run, slab in zip(runs, slabs, strict=True)
    ]
