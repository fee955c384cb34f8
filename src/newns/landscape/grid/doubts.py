"""The reasons to doubt what a grid gives between its points."""

from collections.abc import Callable, Mapping

import numpy as np

from newns.arrays import Array, RealArray
from newns.landscape.grid.nodes import Nodes
from newns.landscape.interpolation import subdivided

# A leave-one-out error is warned of if it is above both of these.
_COARSE_ENERGY, _COARSE_SHARE = 0.05, 0.1  # eV, and of the range of the energies
_OVERSHOOT = 1.5  # times the largest friction that was computed


def coarse_doubts(nodes: Nodes, leave_one_out: Mapping[str, float], spread: float) -> list[str]:
    """Say where energies that span `spread` eV are poorly predicted from the other points."""
    return [
        f"The grid is too coarse: leaving out one {name} changes the energy there by "
        f"{error:.2g} eV (r.m.s.), of a range of {spread:.2g} eV. Run more {name}s."
        for name in ("height", nodes.layout.place_name)
        if (error := leave_one_out.get(f"{name}_eV", 0))
        > max(_COARSE_ENERGY, _COARSE_SHARE * spread)
    ]


def overshoot_doubts(
    nodes: Nodes, friction_at: Callable[[RealArray], Array], computed: RealArray
) -> list[str]:
    """Say if the interpolated friction has a peak that none of the `computed` tensors shows."""
    points = nodes.layout.product(subdivided(nodes.heights, 0.2), nodes.places)
    rates, most = (np.linalg.eigvalsh(each)[:, -1] for each in (friction_at(points), computed))
    if rates.max() <= _OVERSHOOT * most.max():
        return []
    return [
        f"The interpolated friction rises to {rates.max():.2g}/ps at "
        f"{nodes.layout.describe(points[rates.argmax()])}, though no twin gave over "
        f"{most.max():.2g}/ps. That peak may not be real. Run twins near that height."
    ]


def onset_doubts(nodes: Nodes, polarised: Array) -> list[str]:
    """Say if only some of the points are `polarised`."""
    if polarised.all() or not polarised.any():
        return []
    heights = nodes.points[:, nodes.layout.height_axis]
    low, high = sorted([heights[~polarised].max(), heights[polarised].min()])
    where = f"between heights of {low:.3g} and" if low < high else "at a height of"
    return [
        f"The spin polarisation sets in {where} {high:.3g} Å. A mean field's friction has a "
        "narrow peak there, which a grid does not resolve. Scan the height finely at one site to "
        "see it."
    ]
