"""Following the adsorbate's orbitals from one geometry to the next, by their overlap."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from newns.arrays import Array, adjoint, generalized_eigh, matrix_power
from newns.errors import warn
from newns.model.choice import OrbitalChoice, OrbitalsLike
from newns.model.levels import degenerate_sets
from newns.model.model import Model
from newns.model.projection import Projection

# Below this overlap, half of an orbital has gone over to the ones that were left out.
LOST_OVERLAP = 0.7
_CLEAR_MATCH = 0.8  # of an orbital's weight, within the short step of a derivative


def project_along(
    models: Sequence[Model], orbitals: OrbitalsLike, reference: int
) -> tuple[Model, ...]:
    """Choose orbitals at the point `reference`, and project every model on their continuations.

    At each step the molecular orbitals that overlap most with the last ones are kept, and turned
    among themselves to overlap as fully as they can. That one rotation settles signs, crossings
    and degenerate pairs. Overlaps are between Löwdin orbitals, which travel with their atoms.
    Reference orbitals, and those given as a matrix, are the same at every point.
    """
    choice = OrbitalChoice.parse(orbitals)
    if choice.matrix is not None or models[reference].recipe.has_given_orbitals:
        return tuple(model.project(choice) for model in models)
    chosen = models[reference].project(choice)
    start = matrix_power(models[reference].s_aa, 0.5) @ (
        np.linalg.pinv(models[reference].basis) @ chosen.basis
    )
    start = start @ _best_turn(adjoint(start) @ start[:1])  # both spins get the same signs
    frames = {reference: start}
    doubts = [list(chosen.doubts[len(models[reference].doubts) :]) for _ in models]
    for points in (range(reference + 1, len(models)), range(reference - 1, -1, -1)):
        for point in points:
            before = point - points.step
            model = models[point]
            frames[point], overlap = _continued(frames[before], model.h_aa, model.s_aa)
            if overlap < LOST_OVERLAP:
                doubts[point].append(
                    f"The chosen orbitals overlap by only {overlap:.2f} between points {before} "
                    f"and {point}, so they may have lost their identity. Add points between "
                    "them, or keep more orbitals."
                )
                warn(doubts[point][-1])
    found = []
    for point, model in enumerate(models):
        kept = model.project(matrix_power(model.s_aa, -0.5) @ frames[point])
        recipe = replace(model.recipe, orbitals=chosen.recipe.orbitals)
        every = (*model.doubts, *doubts[point])
        found.append(replace(kept, labels=chosen.labels, recipe=recipe, doubts=every))
    return tuple(found)


def follow_orbitals(chosen: Projection, h: Array, s: Array) -> tuple[Array, list[str]]:
    """Return the eigenvectors of (H, S) nearest to those chosen a short step away, and doubts."""
    if chosen.description == "matrix":
        return chosen.orbitals, []
    frame, overlap = _continued(matrix_power(s, 0.5) @ chosen.orbitals, h, s)
    doubt = (
        f"The chosen orbitals mix with others between the geometries (overlap {overlap**2:.2f}), "
        "which adds friction that is not there. Keep more orbitals, or use a shorter step."
    )
    return matrix_power(s, -0.5) @ frame, [doubt] if overlap**2 < _CLEAR_MATCH else []


def _continued(before: Array, h: Array, s: Array) -> tuple[Array, float]:
    """Return the next frame, (spin, n, kept), and its least overlap with the one before."""
    before = before[np.arange(len(h)) % len(before)]
    levels, vectors = generalized_eigh(h, s)
    vectors = matrix_power(s, 0.5) @ vectors
    kept = []
    for spin_levels, candidates, wanted in zip(levels, vectors, before, strict=True):
        # Any mix of degenerate orbitals is an orbital: gather the overlap in as few as possible.
        for members in degenerate_sets(spin_levels):
            if len(members) > 1:
                block = candidates[:, members]
                candidates[:, members] = block @ np.linalg.svd(adjoint(block) @ wanted)[0]
        weights = np.linalg.norm(adjoint(candidates) @ wanted, axis=1)
        kept.append(candidates[:, np.argsort(weights)[-wanted.shape[1] :]])
    overlaps = adjoint(np.array(kept)) @ before
    return np.array(kept) @ _best_turn(overlaps), float(np.linalg.svdvals(overlaps).min())


def _best_turn(overlaps: Array) -> Array:
    """Return the unitary matrix nearest to each matrix of overlaps."""
    left, _, right = np.linalg.svd(overlaps)
    return np.asarray(left @ right)
