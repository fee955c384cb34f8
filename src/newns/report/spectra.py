"""A model's spectra, as a table and as a figure."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from newns.arrays import Array, RealArray
from newns.errors import InputError
from newns.model.model import Model
from newns.report.figure import COLOURS, ENERGY_AXIS, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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

    def figure(self, title: str) -> "Figure":
        """Draw η, and the diagonals of Δ, Λ and the PDOS for the orbitals that matter most."""
        figure, axes = new_figure(2, 2, sharex=True)
        panels = ((self.delta, "Δ (eV)"), (self.level_shift, "Λ (eV)"), (self.pdos, "PDOS (1/eV)"))
        curves = self._curves()
        for axis, (values, name) in zip(axes, panels, strict=False):
            for (orbital, label), colour in zip(
                list(curves.items())[:_MOST_CURVES], COLOURS, strict=False
            ):
                self._draw(axis, values[:, :, orbital, orbital].real, colour, literal(label))
            axis.set_ylabel(name)
        self._draw(axes[3], self.eta, "black", None)
        axes[3].set_ylabel("η")
        for axis in axes:
            axis.axvline(0, color="0.8", linewidth=0.8, zorder=0)
            axis.margins(x=0)
        for axis in axes[2:]:
            axis.set_xlabel(ENERGY_AXIS)
        remarks = ["dashed: spin down"] * (self.model.spins - 1)
        remarks += ["the orbitals with the largest PDOS"] * (len(curves) > _MOST_CURVES)
        figure.legend(
            *axes[0].get_legend_handles_labels(),
            loc="outside lower center",
            ncols=min(len(curves), 4 if len(curves) < 5 else 3),
            frameon=False,
            title="; ".join(remarks) or None,
        )
        figure.suptitle(literal(title))
        return figure

    def _draw(self, axis: Any, values: RealArray, colour: str, label: str | None) -> None:
        for spin, curve in enumerate(values):
            axis.plot(
                self.energies, curve, ("-", "--")[spin], color=colour, label=None if spin else label
            )

    def _curves(self) -> dict[int, str]:
        """Name the distinct curves, the largest PDOS first. Partners by symmetry share one."""
        delta = np.einsum("seii->ise", self.delta).real
        weight = np.einsum("seii->i", self.pdos).real
        curves: dict[int, list[int]] = {}
        for orbital in np.argsort(-weight, kind="stable").tolist():
            limit = _SAME_CURVE * abs(delta[orbital]).max()
            twin = next(
                (o for o in curves if abs(delta[o] - delta[orbital]).max() < limit), orbital
            )
            curves.setdefault(twin, []).append(orbital)
        return {
            first: ", ".join(self.model.labels[o] for o in sorted(same))
            for first, same in curves.items()
        }
