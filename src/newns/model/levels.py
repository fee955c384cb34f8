"""A molecule's levels: their degenerate sets, their frontier and their names."""

import numpy as np

from newns.arrays import Array, IntArray, RealArray, generalized_eigh
from newns.electronic.molecule import mulliken_shares
from newns.electronic.valence import CORE_DEPTH, lowest_beyond_core, open_shells, valence_electrons
from newns.model.source import Source

DEGENERACY = 5e-3  # eV; a DFT grid splits a degenerate pair by less
_NEAR_DEGENERACY = 0.25  # eV; a tilt or a bridge site splits a frontier pair by less
_PLAUSIBLE = 4.0  # eV by which a frontier level may lie on the wrong side of E_F


def degenerate_sets(levels: RealArray, tolerance: float = DEGENERACY) -> list[IntArray]:
    """Group the indices of ascending levels that lie within `tolerance` of a neighbour."""
    return np.split(np.arange(len(levels)), np.flatnonzero(np.diff(levels) > tolerance) + 1)


def stable_eigenpairs(h: Array, s: Array) -> tuple[RealArray, Array]:
    """Solve H c = e S c for stacks (spin, n, n), with vectors that rounding cannot flip or mix.

    Within a degenerate set, each vector is aligned with one basis function and positive on it.
    """
    levels, vectors = generalized_eigh(h, s)
    for spin_levels, spin_vectors in zip(levels, vectors, strict=True):
        for members in degenerate_sets(spin_levels):
            spin_vectors[:, members] = aligned(spin_vectors[:, members])
    return levels, vectors


def aligned(vectors: Array) -> Array:
    """Mix degenerate vectors so that each is positive on one basis function, in their order."""
    columns = []
    for _ in range(vectors.shape[1]):
        weights = np.linalg.norm(vectors, axis=1)
        # The first of the large ones: the largest would change with rounding among equals.
        pivot = np.flatnonzero(weights > 0.6 * weights.max())[0]
        direction = vectors[pivot].conj() / weights[pivot]
        columns.append(vectors @ direction)
        vectors = vectors - np.outer(columns[-1], direction.conj())
    return np.stack(columns, axis=1)


def frontier_sets(levels: RealArray, electrons: int) -> tuple[IntArray, IntArray]:
    """Return the highest occupied and the lowest empty set. A half-filled set is both."""
    sets = degenerate_sets(levels, _NEAR_DEGENERACY)
    highest, lowest = (
        next((members for members in sets if index in members), np.array([], int))
        for index in ((electrons - 1) // 2, electrons // 2)
    )
    return highest, lowest


def plain_names(count: int, highest: IntArray, lowest: IntArray) -> list[str]:
    """Return names such as "MO 4 (HOMO)"."""
    roles = ("", " (HOMO)", " (LUMO)", " (SOMO)")
    return [f"MO {i}{roles[(i in highest) + 2 * (i in lowest)]}" for i in range(count)]


def named_levels(
    levels: RealArray, vectors: Array, s: Array, labels: tuple[str, ...], source: Source | None
) -> tuple[list[str], IntArray]:
    """Return the name of each level (n,) with its vector (n, n), and the frontier's indices."""
    whole = source if source and len(levels) == len(source.adsorbate_orbitals) else None
    electrons = _electrons(levels, whole)
    highest, lowest = frontier_sets(levels, electrons)
    names, frontier = plain_names(len(levels), highest, lowest), np.union1d(highest, lowest)
    if whole and (molecule := whole.molecule).is_atom:
        rows = molecule.atomic_rows(vectors, s)
        shell = np.flatnonzero(np.isin(rows, _open_shell(whole)))
        return [labels[row] for row in rows], shell if len(shell) else frontier
    if whole and molecule.is_linear:
        cores = int(np.sum(levels < CORE_DEPTH))
        filled = int(lowest.min(initial=electrons // 2))
        return molecule.axial_names(vectors, s, cores, filled), frontier
    shares = mulliken_shares(vectors, s)
    for index, column in enumerate(shares.T):
        if (not whole and column.max() > 0.95) or (source and len(source.adsorbate) == 1):
            names[index] = labels[column.argmax()]
    return names, frontier


def _open_shell(source: Source) -> IntArray:
    """Return the rows of an atom's partly filled shell."""
    orbitals, number = source.adsorbate_orbitals, int(source.molecule.numbers[0])
    cores = {l: count for _, l, count in source.core_shells}
    radial = orbitals.radial_index()
    inside = np.zeros(len(orbitals), bool)
    for n, l in open_shells(number):
        inside |= (orbitals.l == l) & (
            radial == n - lowest_beyond_core(number, l) + cores.get(l, 0)
        )
    return np.flatnonzero(inside)


def _electrons(levels: RealArray, whole: Source | None) -> int:
    """Count the neutral molecule's electrons, since a level may cross E_F along a path.

    Where that count is unknown or implausible (semicore states), the levels below E_F are filled.
    """
    if whole is not None:
        counted = valence_electrons(whole.molecule.numbers.tolist())
        counted += 2 * int(np.sum(levels < CORE_DEPTH))
        edges = np.r_[-np.inf, levels, np.full(counted + 1, np.inf)]
        if edges[counted // 2] < _PLAUSIBLE and edges[(counted + 1) // 2 + 1] > -_PLAUSIBLE:
            return counted
    return 2 * int(np.sum(levels < 0))
