"""The figure of a convergence test."""

import math

import numpy as np

from newns.analysis.convergence.ladder import Convergence
from newns.formatting import mesh_name
from newns.report.figure import Figure, literal, new_figure


def convergence_figure(result: Convergence) -> Figure:
    """Draw the result against the mesh and against the broadening, over its final interval."""
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    figure, (by_mesh, by_width) = new_figure(1, 2, sharey=True)
    table = np.where(np.isfinite(result.table), result.table, np.nan)
    rungs = range(len(result.kmeshes))
    for column, width in zip(table.T, result.broadenings, strict=True):
        by_mesh.plot(rungs, column, "o-", markersize=4, label=f"{width:.3g} eV")
    names = [mesh_name(mesh).removesuffix("×1") for mesh in result.kmeshes]
    for row, name in list(zip(table, names, strict=True))[-4:]:
        by_width.plot(result.broadenings, row, "s-", markersize=4, label=name)
    by_mesh.set_xticks(rungs, names, rotation=45 * (len(names) > 5))
    by_mesh.set(
        xlabel="k-mesh", ylabel=literal(result.quantity) + f" ({result.unit})" * bool(result.unit)
    )
    by_width.set(xlabel="Broadening or smearing (eV)", xlim=(0, 1.05 * result.broadenings[-1] or 1))
    if result.unit in ("ps", "fs") and np.isfinite(table).any():
        by_mesh.set_yscale("log")
        decades = np.log10(np.nanmax(table) / np.nanmin(table))
        steps = (1, 1.5, 2, 3, 4, 5, 7) if decades < 1 else (1, 2, 5) if decades < 3 else (1,)
        by_mesh.yaxis.set_major_locator(LogLocator(subs=steps))
        by_mesh.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        by_mesh.yaxis.set_minor_formatter(NullFormatter())
    else:
        by_mesh.ticklabel_format(axis="y", useOffset=False)
    if math.isfinite(result.value):
        by_mesh.axhline(result.value, color="0.3", linestyle="--", linewidth=1)
        by_width.axhline(result.value, color="0.3", linestyle="--", linewidth=1)
        bottom, top = by_mesh.get_ylim()
        for axis in (by_mesh, by_width):
            axis.axhspan(max(result.low, bottom), min(result.high, top), color="0.9", zorder=0)
        by_mesh.set_ylim(bottom, top)
    for axis in (by_mesh, by_width):
        axis.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, fontsize=8)
    figure.suptitle(literal(f"{result.summary()}; {'' if result.converged else 'not '}converged"))
    return figure
