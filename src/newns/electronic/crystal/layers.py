"""A slab as layers of a crystal: where its vacuum is, which face is up, and what sits where."""

from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms

from newns.arrays import Array, IntArray, RealArray
from newns.electronic.adsorbate import describe_atoms
from newns.electronic.crystal.lattice_fit import Fit, Lattice, fit_lattice, surface_cell
from newns.errors import InputError

LEAST_VACUUM = 4.5  # Å; wider than the gap between any metal's layers
_SAME_HEIGHT = 0.02  # Å
_UNMOVED = 2e-4  # Å


def vacuum(atoms: Atoms) -> tuple[int, float, IntArray]:
    """Return the cell axis with the widest gap, its width in Å, and the moves that close the rest.

    The moves are in cells, (atoms, 3). They make whole a slab that the cell's boundary cuts.
    """
    shifts = np.zeros((len(atoms), 3), int)
    for axis in np.flatnonzero(~atoms.cell[:].any(axis=1)):
        return int(axis), np.inf, shifts
    inverse = np.linalg.inv(atoms.cell[:])
    fractional = atoms.positions @ inverse
    ordered = np.sort(fractional % 1, axis=0)
    gaps = np.diff(ordered, axis=0, append=ordered[:1] + 1)
    widths = gaps / np.linalg.norm(inverse, axis=0)
    below, axis = np.unravel_index(widths.argmax(), widths.shape)
    cells = np.floor(fractional[:, axis] - ordered[below, axis] - gaps[below, axis] / 2)
    shifts[:, axis] = np.round(np.median(cells)) - cells
    return int(axis), float(widths.max()), shifts


@dataclass(frozen=True, eq=False)
class Layers:
    """Where a slab's atoms sit in the bulk's lattice. Layers are counted from 0 at the top.

    Attributes:
        fit: its lattice has two vectors in the surface, and cell 0 starts at the slab's bottom.
        sites: the slab's atoms that sit on the lattice.
        basis: for each of them, the atom of the primitive cell.
        cells: its primitive cell, (sites, 3).
        layer: its layer; negative for adatoms.
        offsets: its distance from the ideal site, (sites, 3), in Å.
        inner: the layers whose atoms have all their nearest neighbours.
    """

    fit: Fit
    sites: IntArray
    basis: IntArray
    cells: IntArray
    layer: IntArray
    offsets: RealArray
    inner: IntArray

    @classmethod
    def of(cls, slab: Atoms, plane: RealArray, bulk: Atoms) -> "Layers":
        """Analyse a slab that is whole, and repeats with the two vectors of `plane`."""
        fit = fit_lattice(slab, plane, bulk)
        sites = np.flatnonzero(fit.on_site)
        basis, _, offsets = fit.lattice.nearest_sites(slab.positions[sites], slab.numbers[sites])
        ideal = slab.positions[sites] - offsets
        normal = np.cross(*plane) / np.linalg.norm(np.cross(*plane))
        normal *= _upward(slab, fit.on_site, ideal @ normal, slab.positions @ normal)

        cell = surface_cell(fit.lattice.cell, normal)
        heights, period = ideal @ normal, cell[2] @ normal
        climbs = np.floor((fit.lattice.positions @ normal - heights.min() + _SAME_HEIGHT) / period)
        lowered = fit.lattice.positions - np.outer(climbs, cell[2])
        lattice = Lattice(cell, lowered, fit.lattice.numbers)
        cells = ((ideal - lattice.positions[basis]) @ np.linalg.inv(cell)).round().astype(int)

        planes, plane_of = _planes(lattice.positions @ normal)
        from_bottom = cells[:, 2] * len(planes) + plane_of[basis]
        every = np.arange(from_bottom.max() + 1)
        per_cell = round(np.linalg.norm(np.cross(*plane)) / np.linalg.norm(np.cross(*cell[:2])))
        filling = np.bincount(from_bottom) / (per_cell * np.bincount(plane_of)[every % len(planes)])
        top = int(np.flatnonzero(filling >= min(0.5, filling.max())).max())
        levels = (planes[every % len(planes)] + period * (every // len(planes)))[top::-1]

        reach = max(abs(fit.lattice.bonds() @ normal).max() - _SAME_HEIGHT, _SAME_HEIGHT)
        inner = np.flatnonzero((levels[0] - levels > reach) & (levels - levels[-1] > reach))
        if not len(inner):
            needed = 1 + 2 * int(np.ceil(reach / period * len(planes)))
            raise InputError(
                f"the slab is too thin to join: none of its {top + 1} layers has all the "
                f"neighbours that it has in the bulk. Run a slab of at least {needed} layers."
            )
        low = slab.positions @ normal < np.mean([levels[0], levels[-1]]) + _SAME_HEIGHT
        if np.any(filling[: top // 2 + 1] != 1) or np.any(low & ~fit.on_site):
            raise InputError(
                "the slab is too distorted to join: its lower half has empty sites, or atoms that "
                "are on none. Run a slab whose lower half is fixed at the bulk's positions."
            )
        offsets -= _commonest(offsets)
        layer = top - from_bottom
        return cls(replace(fit, lattice=lattice), sites, basis, cells, layer, offsets, inner)

    @property
    def count(self) -> int:
        """The number of layers."""
        return int(self.layer.max()) + 1

    @property
    def moved(self) -> Array:
        """For each site, whether any atom of its layer is off its ideal position."""
        off = np.linalg.norm(self.offsets, axis=1) > _UNMOVED
        return np.isin(self.layer, self.layer[off])

    def shares(self, depth: float) -> RealArray:
        """Return each site's share in a mean over the one or two inner layers at a depth."""
        shares = (1 - abs(self.layer - np.clip(depth, self.inner[0], self.inner[-1]))).clip(0)
        return np.asarray(shares / shares.sum(), float)

    def distortion(self, depth: float) -> float:
        """Return the largest change of a distance within the two layers at a depth, in Å."""
        offsets = self.offsets[np.isin(self.layer - int(max(depth, self.inner[0])), (0, 1))]
        return float(np.linalg.norm(offsets[:, None] - offsets, axis=-1).max())


def _upward(slab: Atoms, on_site: Array, site_heights: RealArray, heights: RealArray) -> int:
    """Return the sign of the normal on the face that has the adsorbate, or else the fewer atoms."""
    middle = (site_heights.min() + site_heights.max()) / 2
    quarter = np.ptp(site_heights) / 4
    foreign = ~np.isin(slab.numbers, slab.numbers[on_site])
    above, below = (np.flatnonzero(foreign & (s * (heights - middle) > quarter)) for s in (1, -1))
    if len(above) and len(below):
        raise InputError(
            f"the slab has an adsorbate on both faces: {describe_atoms(slab, above[:6])} and "
            f"{describe_atoms(slab, below[:6])}. The bulk replaces one face, so run a slab with "
            "that face clean."
        )
    for candidates in (foreign, ~on_site):
        if candidates.any():
            return 1 if heights[candidates].mean() >= middle else -1
    lowest, highest = np.bincount(_planes(site_heights)[1])[[0, -1]]
    return 1 if highest <= lowest else -1


def _planes(heights: RealArray) -> tuple[RealArray, IntArray]:
    """Return the distinct heights, ascending, and the index of each entry among them."""
    ordered = np.sort(heights)
    planes = ordered[np.r_[True, np.diff(ordered) > _SAME_HEIGHT]]
    return planes, np.searchsorted(planes, heights, side="right") - 1


def _commonest(offsets: RealArray) -> RealArray:
    """Return the offset that most atoms share: that of the layers which were held fixed."""
    alike = np.linalg.norm(offsets[:, None] - offsets, axis=-1) < _UNMOVED
    return np.asarray(offsets[alike.sum(axis=1).argmax()], float)
