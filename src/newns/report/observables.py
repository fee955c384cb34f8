"""Figures of the hybridization energy and of the populations."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from newns.arrays import RealArray
from newns.report.figure import COLOURS, ENERGY_AXIS, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CURVES = 5


def eta_figure(energies: RealArray, eta: RealArray, title: str) -> "Figure":
    """Draw η, (spin, nE), and shade the filled part, whose area is the hybridization energy."""
    figure, (axis,) = new_figure()
    names = ["spin up", "spin down"] if len(eta) == 2 else ["each spin"]
    for curve, name, colour in zip(eta, names, COLOURS, strict=False):
        axis.plot(energies, curve, color=colour, label=name)
        axis.fill_between(energies, curve, where=energies <= 0, color=colour, alpha=0.2, lw=0)
    axis.set(xlabel=ENERGY_AXIS, ylabel="η", xlim=(energies[0], energies[-1]))
    axis.set_title(literal(title), fontsize=10)
    axis.legend(frameon=False)
    return figure


def populations_figure(
    times: RealArray, exact: RealArray, golden_rule: RealArray, names: Sequence[str], title: str
) -> "Figure":
    """Draw the populations, each (nt, n), of the orbitals that change most."""
    figure, (axis,) = new_figure()
    changes = np.ptp(exact, axis=0)
    order = np.argsort(-changes)[:_MOST_CURVES]
    drawn = sorted(order[changes[order] >= 0.02 * changes.max()])
    for orbital, colour in zip(drawn, COLOURS, strict=False):
        axis.plot(times, exact[:, orbital], color=colour, label=literal(names[orbital]))
        axis.plot(times, golden_rule[:, orbital], "--", color=colour, linewidth=1)
    axis.plot([], [], "--", color="0.4", linewidth=1, label="golden rule")
    axis.set(xlabel="Time (fs)", ylabel="Population")
    axis.margins(x=0)
    axis.set_title(literal(title), fontsize=10)
    axis.legend(frameon=False)
    return figure
