"""The tables of an adsorbate's normal modes, and a picture of each."""

import math
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import covalent_radii
from ase.data.colors import jmol_colors

from newns.arrays import IntArray, RealArray
from newns.errors import InputError
from newns.observables.friction.questions import LONE
from newns.report.charts import Table
from newns.report.figure import COLOURS, Figure, literal, new_figure
from newns.scan.modes.result import Modes

_COLUMNS = 3
_MARGIN, _DEPTH = 2.6, 1.2  # Å of surface that are shown beside and below the adsorbate
_ARROW = 1.1  # Å, for the atom that moves most


def modes_table(modes: Modes) -> Table:
    """Return each mode's name, frequency, lifetimes and linewidths."""
    return Table("Normal modes", *modes.rows())


def tensor_table(modes: Modes) -> Table:
    """Return the Cartesian friction tensor of a lone adsorbate."""
    symbols = modes.run.atoms.symbols
    names = [f"{symbols[atom]}{atom} {axis}" for atom in modes.adsorbate for axis in "xyz"]
    values = (modes.cartesian.round(4) + 0.0).tolist()
    rows = [[name, *row] for name, row in zip(names, values, strict=True)]
    return Table("Friction tensor of a lone adsorbate, Λ_ij/√(m_i m_j) in 1/ps", ["", *names], rows)


def modes_figure(modes: Modes) -> Figure:
    """Draw each mode from the side, in the plane in which it moves."""
    if (found := modes.vibrations) is None:
        raise InputError("the runs have no forces, and so no modes to draw. Leave out the figure.")
    count = len(found.names)
    figure, axes = new_figure(math.ceil(count / _COLUMNS), _COLUMNS)
    figure.set_size_inches(3.1 * _COLUMNS, 3.2 * math.ceil(count / _COLUMNS))
    lines = zip(found.names, modes.rows()[1], modes.answers(LONE.name), found.moves, strict=True)
    for axis, (name, row, lone, moves) in zip(axes, lines, strict=False):
        _draw(axis, found.atoms, modes.adsorbate, moves[modes.adsorbate])
        lifetime = "" if lone is None else f"\nlone: {lone.summary()}"
        axis.set_title(literal(f"{name}, {row[1]} cm⁻¹{lifetime}"))
        axis.title.set_fontsize("medium")
    for axis in axes[count:]:
        axis.remove()
    return figure


def _draw(axis: Any, atoms: Atoms, adsorbate: IntArray, moves: RealArray) -> None:
    from matplotlib.patches import Circle

    own = atoms.positions[adsorbate]
    spread = own[:, :2] - own[:, :2].mean(axis=0)
    preference = moves[:, :2].T @ moves[:, :2] + 0.01 * spread.T @ spread + np.diag([1e-4, 0])
    along = np.linalg.eigh(preference)[1][:, 1]
    along *= np.sign(along[abs(along) > 0.1][0])
    view = np.array([[*along, 0], [0, 0, 1], [along[1], -along[0], 0]])  # right, up, towards us
    shown, numbers = _surroundings(atoms, adsorbate)
    places = (np.r_[shown, own] - own.mean(axis=0)) @ view.T
    numbers = np.r_[numbers, atoms.numbers[adsorbate]]
    for index, ((x, y, nearness), number) in enumerate(zip(places, numbers, strict=True)):
        is_own = index >= len(shown)
        radius = max(0.25, 0.6 * covalent_radii[number])
        style = {"ec": "k", "lw": 0.8} if is_own else {"ec": "0.5", "lw": 0.5}
        colour = jmol_colors[number] if is_own else (jmol_colors[number] + 1) / 2
        axis.add_patch(Circle((x, y), radius, fc=colour, zorder=100 * is_own + nearness, **style))
    starts = places[len(shown) :, :2]
    for index, (start, move) in enumerate(zip(starts, _ARROW * moves @ view[:2].T, strict=True)):
        if np.linalg.norm(move) > 0.05:
            # Beside the atom, so that the arrows along a bond do not hide each other.
            is_upright = abs(move[0]) < 0.3 * abs(move[1]) and len(own) > 1
            aside = [0.65 * (-1) ** index if is_upright else 0, 0]
            arrow = {"arrowstyle": "-|>", "color": COLOURS[0], "lw": 2, "shrinkA": 0, "shrinkB": 0}
            axis.annotate("", start + aside + move, start + aside, arrowprops=arrow, zorder=200)
    half = abs(starts[:, 0]).max() + _MARGIN
    bottom = min(places[:, 1].min() - 0.9, starts[:, 1].min() - _ARROW)
    axis.set(xlim=(-half, half), ylim=(bottom, starts[:, 1].max() + _ARROW + 0.1), aspect="equal")
    axis.set_axis_off()


def _surroundings(atoms: Atoms, adsorbate: IntArray) -> tuple[RealArray, IntArray]:
    """Return the positions and atomic numbers of the top layer's atoms near the adsorbate."""
    host = atoms[np.setdiff1d(np.arange(len(atoms)), adsorbate)]
    if not len(host):
        return np.empty((0, 3)), np.empty(0, int)
    host = host[host.positions[:, 2] > host.positions[:, 2].max() - _DEPTH]
    cells = (np.array([*np.ndindex(7, 7, 1)]) - [3, 3, 0]) * atoms.pbc
    images = (host.positions + (np.unique(cells, axis=0) @ atoms.cell[:])[:, None]).reshape(-1, 3)
    own = atoms.positions[adsorbate, :2]
    near = np.linalg.norm(images[:, None, :2] - own, axis=2).min(axis=1) < _MARGIN + 1
    return images[near], np.resize(host.numbers, len(images))[near]
