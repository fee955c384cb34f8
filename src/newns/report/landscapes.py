"""Figures of a landscape."""

from typing import TYPE_CHECKING

import numpy as np

from newns.landscape.landscape import FRICTION_METHODS, Landscape
from newns.report.figure import COLOURS, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_MARKERS = 60


def name_orbitals(labels: tuple[str, ...]) -> str:
    """Return a few orbitals' labels, or the number of many."""
    return ", ".join(labels) if len(labels) <= 3 else f"{len(labels)} orbitals"


def landscape_figure(landscape: Landscape) -> "Figure":
    """Draw E_DFT; its parts E_hyb and V_N; and the friction, or a free molecule's excited state.

    Markers are the DFT points and lines the splines. The parts get their own panel, because they
    can be many times as large as their sum.
    """
    columns = landscape.table()
    points = landscape.coordinates
    fine = np.union1d(np.linspace(points[0], points[-1], 400), points)
    excited = "excited_energy_eV" in columns
    figure, axes = new_figure(1, 3 if landscape.has_surface else 2)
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
    if landscape.has_surface:
        for method, style in zip(FRICTION_METHODS, ("--", "-"), strict=True):
            axes[2].plot(fine, landscape.friction_at(fine, method), style, label=method)
        axes[2].set_ylabel("Friction γ (1/ps)")
        axes[2].set_ylim(bottom=0)
    for axis in axes:
        for corner in landscape.corners:
            axis.axvline(points[corner], color=COLOURS[7], linewidth=0.6, zorder=0)
        axis.set_xlabel(literal(f"{landscape.coordinate_name} (Å)"))
        axis.legend(frameon=False)
    return figure
