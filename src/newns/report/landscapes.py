"""Figures of a landscape."""

from typing import Any

import numpy as np

from newns.arrays import RealArray
from newns.landscape.grid.landscape import REACHED, GridLandscape
from newns.landscape.landscape import Landscape
from newns.report.charts import Table
from newns.report.figure import COLOURS, Figure, literal, new_figure

MOST_MARKERS = 60
MAP_POINTS = 90
_FRICTION_STYLES = {"phase": (COLOURS[0], ":"), "channels": (COLOURS[1], "--")}


def name_orbitals(labels: tuple[str, ...]) -> str:
    """Return a few orbitals' labels, or the number of many."""
    return ", ".join(labels) if len(labels) <= 3 else f"{len(labels)} orbitals"


def landscape_figure(landscape: Landscape) -> Figure:
    """Draw E_DFT; its parts E_hyb and V_N; and the friction, or a free molecule's excited state.

    Markers are the DFT points and lines the splines. The parts get their own panel, because they
    can be many times as large as their sum.
    """
    columns = landscape.table()
    points = landscape.coordinates
    fine = np.union1d(np.linspace(points[0], points[-1], 400), points)
    excited = "excited_energy_eV" in columns
    figure, axes = new_figure(1, 3 if landscape.friction_methods else 2)
    curves = [
        (0, r"$E_\mathrm{DFT}$", COLOURS[6], landscape.dft_energy_at),
        (1, r"$E_\mathrm{DFT}$", COLOURS[6], landscape.dft_energy_at),
        (1, r"$E_\mathrm{hyb}$", COLOURS[0], landscape.hybridization_energy_at),
        (1, "$V_N$", COLOURS[1], landscape.bare_potential_at),
    ]
    if excited:
        curves.append((0, "HOMO → LUMO", COLOURS[2], landscape.excited_energy_at))
    for panel, label, colour, curve in curves:
        axes[panel].plot(fine, curve(fine), color=colour, label=label)
        if len(points) <= MOST_MARKERS:
            axes[panel].plot(points, curve(points), "o", color=colour, markersize=4)
    for axis in axes[:2]:
        axis.set_ylabel("Energy from the first point (eV)")
    axes[1].set_title(literal(f"With {name_orbitals(landscape.labels)}"), fontsize="medium")
    for method in landscape.friction_methods:
        colour, style = _FRICTION_STYLES.get(method, (COLOURS[6], "-"))
        axes[2].plot(fine, landscape.friction_at(fine, method), style, color=colour, label=method)
    if landscape.friction_methods:
        axes[2].set_ylabel("Friction γ (1/ps)")
        axes[2].set_ylim(bottom=0)
    for axis in axes:
        for corner in landscape.corners:
            axis.axvline(points[corner], color=COLOURS[7], linewidth=0.6, zorder=0)
        axis.set_xlabel(literal(f"{landscape.coordinate_name} (Å)"))
        axis.legend(frameon=False)
    return figure


def grid_table(grid: GridLandscape) -> Table:
    """Return the leave-one-out errors, with a row for each thing that was left out."""
    errors, names = grid.leave_one_out, ("height", grid.nodes.layout.place_name)
    return Table(
        "Error in predicting points from the others (r.m.s.)",
        ("Left out", "Energy (eV)", "Friction (1/ps)"),
        [(f"one {n}", errors.get(f"{n}_eV"), errors.get(f"{n}_per_ps")) for n in names],
    )


def grid_figure(grid: GridLandscape) -> Figure:
    """Draw contour maps of the energy, and of each diagonal element of the friction.

    An atom has a cut along the cell's diagonal, and a plan at the lowest point's
    height. Dots are runs. Places over 5 eV above the lowest point are grey.
    """
    names, cuts = grid.space.names, _cuts(grid)
    shown = range(len(names)) if len(grid.twinned) else ()
    figure, axes = new_figure(len(cuts), 1 + len(shown))
    figure.set_size_inches(0.4 + 3.7 * (1 + len(shown)), 0.3 + 3.0 * len(cuts))
    panels, limit = iter(axes), min(grid.dft_energy.min() + REACHED, grid.space.ceiling)
    for labels, x, y, points, dots in cuts:
        energy = grid.energy_at(points)
        maps = [("Energy (eV)", "viridis", energy)]
        if shown:
            tensors = grid.friction_tensor_at(points)
            maps += [(f"Friction, {names[a]} (1/ps)", "magma", tensors[..., a, a]) for a in shown]
        for title, colours, values in maps:
            axis = next(panels)
            reached = np.ma.masked_where(energy > max(limit, energy.min() + 0.1), values)
            figure.colorbar(axis.contourf(x, y, reached, 14, cmap=colours), ax=axis)
            axis.plot(*dots.T, "o", color="white", mec="black", mew=0.4, ms=3, scalex=False)
            axis.set(xlabel=labels[0], ylabel=labels[1], facecolor="0.85")
            axis.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
            axis.set_title(title, fontsize="medium", loc="left")
    return figure


def _cuts(grid: GridLandscape) -> list[tuple[tuple[str, str], Any, Any, RealArray, RealArray]]:
    """Return each plane's labels, its two plotted coordinates, its points, and the runs in it."""
    limits, cell = grid.space.limits, grid.space.cell
    heights = np.linspace(grid.nodes.heights[0], grid.nodes.heights[-1], MAP_POINTS)
    if cell is None:
        bonds, z = np.meshgrid(np.linspace(limits[1, 0], limits[1, 1], MAP_POINTS), heights)
        return [(("bond (Å)", "height (Å)"), bonds, z, np.dstack([z, bonds]), grid.points[:, ::-1])]
    surface, lowest = grid.nodes.layout.surface, grid.geometry()[2]
    top, steps = surface.positions[0, :2], np.mgrid[-2:3, -2:3].reshape(2, -1).T @ cell
    sites = [surface.images(point[:2])[0][:, None] + steps - top for point in grid.points]
    pairs = zip(sites, grid.points[:, 2], strict=True)
    runs = np.vstack([np.insert(images.reshape(-1, 2), 2, z, axis=1) for images, z in pairs])
    # The cell's long diagonal passes the top site, the hollows and a bridge.
    diagonal = max(cell[0] + cell[1], cell[0] - cell[1], key=lambda v: round(v @ v, 2))
    length = np.linalg.norm(diagonal)
    along, z = np.meshgrid(np.linspace(0, length, MAP_POINTS), heights)
    section = np.dstack([top + along[..., None] * diagonal / length, z])
    on_line = runs[abs(runs[:, :2] @ [diagonal[1], -diagonal[0]]) < 0.02 * length]
    dots = np.c_[on_line[:, :2] @ diagonal / length, on_line[:, 2]]
    x, y = np.meshgrid(*[np.linspace(-0.6, 0.6, MAP_POINTS) * length] * 2)
    plan = np.dstack([top[0] + x, top[1] + y, np.full_like(x, lowest[2])])
    labels = f"x from an atom (Å), at height {lowest[2]:.3g} Å", "y (Å)"
    return [
        (("along the cell's diagonal (Å)", "height (Å)"), along, z, section, dots),
        (labels, x, y, plan, runs[runs[:, 2] == lowest[2], :2]),
    ]
