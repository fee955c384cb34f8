"""The table and the chart of vibrational lifetimes."""

import math

import numpy as np

from newns.analysis.convergence.answers import UNKNOWN_ERROR, Lifetime, Lifetimes, rounded
from newns.report.charts import Chart, Table


def lifetime_table(found: Lifetimes) -> Table:
    """Return each lifetime with its interval, its linewidth and its errors by source."""
    headers = ["Mode", "Motion", "Lifetime (interval)", "ħω (eV)", "Width (meV)", "Errors"]
    rows = []
    for each in found:
        lifetime = each.summary() + (", see the warning" if each.warnings else "")
        energies = f"{each.quantum:.4g}", rounded(each.linewidth, 3)
        rows.append([each.mode, each.motion, lifetime, *energies, _errors(each)])
    return Table("Vibrational lifetimes, by the golden rule", headers, rows)


def lifetime_chart(result: Lifetime) -> Chart:
    """Return the lifetime against the mesh at each smearing, between the ends of its interval."""
    sides = np.array([max(mesh) for mesh in result.kmeshes], float)
    names = [f"σ = {width:.2g} eV" if width else "no smearing" for width in result.smearings]
    table = np.where(np.isfinite(result.table), result.table, np.nan)
    ends = {"lower end": result.low, "upper end": result.high} if result.high < math.inf else {}
    curves = dict(zip(names, table.T, strict=True))
    curves |= {name: np.full(len(sides), end) for name, end in ends.items()}
    title = f"{result.mode}, {result.motion}: {result.summary()}"
    axes = "lifetime (ps)", "k-points along the mesh's side"
    return Chart(title, sides, curves, *axes, dashed=tuple(ends), main=names[len(names) // 2])


def _errors(result: Lifetime) -> str:
    def size(error: float) -> str:
        if error > UNKNOWN_ERROR:
            return "unresolved"
        return f"{math.expm1(error):.0%}" if error < 0.69 else f"×{rounded(math.exp(error), 2)}"

    tested = {source: error for source, error in result.errors.items() if error < math.inf}
    return ", ".join(f"{source} {size(error)}" for source, error in tested.items()) or "not tested"
