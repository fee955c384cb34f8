"""The structure as discs, from the top and from the side."""

import itertools
from dataclasses import dataclass

import numpy as np
from ase.data import covalent_radii
from ase.data.colors import jmol_colors

from newns.analysis.decomposition.groups import normal_axis
from newns.arrays import RealArray
from newns.model.source import Source

_MOST_TILED = 100  # atoms in a cell whose neighbours are drawn too


@dataclass(frozen=True)
class Disc:
    """One atom, in Å."""

    x: float
    y: float
    radius: float
    colour: str
    name: str
    label: str


@dataclass(frozen=True)
class View:
    """Discs from the back to the front, the frame about them, and the cell's corners."""

    title: str
    discs: list[Disc]
    box: list[float]
    outline: list[float]


def structure_views(source: Source) -> list[View]:
    """Return both views, with the adsorbate above the slab. Cell 0's atoms carry their indices."""
    atoms = source.atoms
    surface = np.setdiff1d(np.arange(len(atoms)), source.adsorbate)
    slab = surface if len(surface) else source.adsorbate
    axis, heights = normal_axis(atoms, slab)
    vectors = np.delete(atoms.cell.complete()[:], axis, axis=0)
    normal = atoms.cell.complete().reciprocal()[axis]
    right = vectors[0] / np.linalg.norm(vectors[0])
    up = normal / np.linalg.norm(normal)
    if heights[source.adsorbate].mean() < heights[slab].mean():
        up, heights = -up, -heights
    plane = np.array([right, np.cross(up, right)])
    lattice = vectors @ plane.T
    periodic = np.delete(atoms.pbc & atoms.cell[:].any(axis=1), axis).all() and len(surface) > 0
    reach = (-1, 0, 1) if periodic and len(atoms) <= _MOST_TILED else (0,)
    cells = np.array(list(itertools.product(reach, reach)))
    x, y = (atoms.positions @ plane.T + (cells @ lattice)[:, None]).reshape(-1, 2).T
    z, index = np.tile(heights, len(cells)), np.tile(np.arange(len(atoms)), len(cells))
    home = ~cells.any(axis=1).repeat(len(atoms))

    def view(title: str, upward: RealArray, forward: RealArray, shown: RealArray) -> View:
        discs = []
        for i in (i for i in np.argsort(forward, kind="stable") if shown[i]):
            number = atoms.numbers[index[i]]
            depth = (heights.max() - z[i]) / max(np.ptp(heights), 1)
            colour = jmol_colors[min(number, len(jmol_colors) - 1)] * (1 - 0.4 * depth)
            colour = colour if home[i] else 0.55 + 0.45 * colour
            circle = x[i], -upward[i], max(0.45, 0.8 * covalent_radii[number])
            fill = "#" + bytes(np.round(255 * colour).astype(np.uint8)).hex()
            texts = f"{atoms.symbols[index[i]]}, atom {index[i]}", str(index[i]) if home[i] else ""
            across, down, radius = np.round(circle, 3).tolist()
            discs.append(Disc(across, down, radius, fill, *texts))
        corners = np.array([x[home], -upward[home]])
        low, size = corners.min(axis=1) - 2.2, np.ptp(corners, axis=1) + 4.4
        cell = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) @ lattice * [1, -1]
        outline = cell.round(3).ravel().tolist() if periodic and upward is y else []
        return View(title, discs, np.r_[low, size].round(3).tolist(), outline)

    in_row = (cells[:, 1] == 0).repeat(len(atoms))
    return [view("From the top", y, z, np.ones(len(x))), view("From the side", z, -y, in_row)]
