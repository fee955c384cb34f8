"""A model's spectra, as a table and as a figure."""

from dataclasses import dataclass

import numpy as np

from newns.analysis.assumptions.verdicts import curve_name, diagonal
from newns.arrays import Array, RealArray
from newns.errors import InputError
from newns.model.model import Model
from newns.report.charts import Chart, chart_figure
from newns.report.figure import Figure

MAX_POINTS = 200_001
SPIN_NAMES = ((None,), ("up", "down"))
_MOST_CURVES = 6
_SAME_CURVE = 2e-3  # of a curve's height


def energy_grid(window: tuple[float, float], points: int) -> RealArray:
    """Return evenly spaced energies over a window."""
    if not np.isfinite(window).all() or window[0] >= window[1]:
        raise InputError(f"the window is {window[0]} to {window[1]} eV. Give the lower end first.")
    if not 2 <= points <= MAX_POINTS:
        raise InputError(f"{points} points were asked for. Use 2 to {MAX_POINTS:,}.")
    return np.linspace(*window, points)


def distinct_curves(model: Model, values: RealArray) -> dict[str, tuple[int, int]]:
    """Name the (spin, orbital) of each distinct curve in (spin, n, nE). Partners share one."""
    found = {}
    for spin, curves in enumerate(values):
        twins: dict[int, list[str]] = {}
        for i, curve in enumerate(curves):
            limit = _SAME_CURVE * abs(curve).max()
            first = next((j for j in twins if abs(curves[j] - curve).max() <= limit), i)
            twins.setdefault(first, []).append(model.labels[i])
        for i, labels in twins.items():
            found[curve_name(", ".join(labels), spin, model.spins)] = spin, i
    return found


def eta_chart(energies: RealArray, eta: RealArray) -> Chart:
    """Return η, (spin, nE). Its area below the Fermi level is the hybridization energy."""
    names = [f"spin {name}" if name else "one spin" for name in SPIN_NAMES[len(eta) - 1]]
    return Chart("Phase", energies, dict(zip(names, eta, strict=True)), "η")


@dataclass(frozen=True, eq=False)
class Spectra:
    """Δ, Λ and the PDOS, each (spin, nE, n, n), and η, (spin, nE)."""

    model: Model
    energies: RealArray
    delta: Array
    level_shift: Array
    pdos: Array
    eta: RealArray

    @classmethod
    def of(cls, model: Model, energies: RealArray) -> "Spectra":
        """Evaluate a model on these energies."""
        functions = (model.delta, model.level_shift, model.pdos, model.eta)
        return cls(model, energies, *(function(energies) for function in functions))

    def columns(self) -> dict[str, RealArray]:
        """Return the upper triangles as named columns, such as delta_0_1_eV."""
        columns = {"energy_eV": self.energies}
        matrices = {"delta": "eV", "level_shift": "eV", "pdos": "per_eV"}
        for spin, spin_name in enumerate(SPIN_NAMES[self.model.spins - 1]):
            tag = f"_{spin_name}" if spin_name else ""
            columns[f"eta{tag}"] = self.eta[spin]
            for name, unit in matrices.items():
                for row, column in zip(*np.triu_indices(self.model.size), strict=True):
                    values = getattr(self, name)[spin, :, row, column]
                    columns[f"{name}{tag}_{row}_{column}_{unit}"] = values.real
                    if np.iscomplexobj(values) and row != column:
                        columns[f"{name}{tag}_{row}_{column}_imag_{unit}"] = values.imag
        return columns

    def charts(self) -> list[Chart]:
        """Return the diagonals of Δ, the PDOS and Λ for the orbitals that matter most, and η."""
        pdos = diagonal(self.pdos)
        places = distinct_curves(self.model, diagonal(self.delta))
        largest = sorted(places, key=lambda name: -pdos[places[name]].sum())
        shown = {n: at for n, at in places.items() if n in largest[: _MOST_CURVES * len(pdos)]}
        down = tuple(name for name, (spin, _) in shown.items() if spin)
        remark = ", where the PDOS is largest" if len(shown) < len(places) else ""
        charts = [
            Chart(title, self.energies, {n: v[at] for n, at in shown.items()}, unit, dashed=down)
            for title, unit, v in (
                (f"Hybridization function{remark}", "Δ (eV)", diagonal(self.delta)),
                ("Projected density of states", "PDOS (1/eV)", pdos),
                ("Level shift", "Λ (eV)", diagonal(self.level_shift)),
            )
        ]
        return [*charts, eta_chart(self.energies, self.eta)]

    def figure(self, title: str) -> Figure:
        """Draw the charts."""
        return chart_figure(self.charts(), title, columns=2)
