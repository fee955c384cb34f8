"""Figures of trajectory ensembles and of vibrational levels."""

from typing import Any

import numpy as np

from newns.nuclei.ensemble.results import OUTCOMES, QUANTITIES, Distribution, Ensemble
from newns.nuclei.levels import VibrationalLevels
from newns.nuclei.relaxation import VibrationalRelaxation
from newns.report.charts import Chart, chart_figure
from newns.report.figure import Figure, literal, new_figure
from newns.units import FS_PER_PS

DRAWN_LEVELS = 12


def draw_mean(axis: Any, ensemble: Ensemble, name: str, label: str, **style: Any) -> None:
    """Draw one of an ensemble's means against time, in a band of one standard error."""
    mean, error = ensemble.means[name], ensemble.errors[name]
    (line,) = axis.plot(ensemble.times, mean, label=label, **style)
    axis.fill_between(
        ensemble.times, mean - error, mean + error, color=line.get_color(), alpha=0.25, linewidth=0
    )
    axis.set_xlabel("Time (fs)")


def ensemble_figure(ensemble: Ensemble) -> Figure:
    """Draw energy, losses, level populations or escapes, and the electrons or the position.

    A beam on a grid also gets the distributions of what comes back to the gas.
    """
    spreads = {k: d for k, d in ensemble.distributions.items() if k != "energy_loss_eV"}
    drawn = len(ensemble.distributions) if spreads else 0
    figure, (energy, loss, shares, electrons, *more) = new_figure(2 + (drawn + 1) // 2, 2)
    settings = ensemble.settings
    figure.suptitle(
        f"{settings['method']}, {settings['start']} start, {settings['temperature_K']:g} K, "
        f"count {settings['count']:,}; bands are one standard error"
    )
    draw_mean(energy, ensemble, "energy_eV", "nuclei")
    if "vibrational_energy_eV" in ensemble.means:
        draw_mean(energy, ensemble, "vibrational_energy_eV", f"along {literal(settings['along'])}")
    if "excitation_eV" in ensemble.means:
        draw_mean(energy, ensemble, "excitation_eV", "excited electrons")
    energy.set_ylabel("Energy (eV)")
    _draw_losses(loss, ensemble)

    levels = [name for name in ensemble.means if name.startswith("level_")]
    for name in levels:
        draw_mean(shares, ensemble, name, name.replace("level_", "v = "))
    for name, end in zip(("left_below", "left_above"), settings["range_A"], strict=True):
        if not levels or ensemble.probabilities[name].value > 0:
            draw_mean(shares, ensemble, name, f"left at {end:g} Å")
    shares.set_ylabel("Share of trajectories")

    orbitals = [name for name in ensemble.means if name.startswith("orbital_")]
    for name, label in zip(orbitals, settings.get("orbitals") or orbitals, strict=True):
        draw_mean(electrons, ensemble, name, literal(label))
    if not orbitals:
        draw_mean(electrons, ensemble, "position_A", "mean")
    electrons.set_ylabel("Electrons on the adsorbate" if orbitals else "Position (Å)")
    for axis in (energy, loss, shares, electrons):
        axis.legend(frameon=False, fontsize="small")
        axis.ticklabel_format(useOffset=False)
    for axis, (name, spread) in zip(more, ensemble.distributions.items(), strict=False):
        _draw_distribution(axis, name, spread)
    for axis in more[drawn:]:
        axis.remove()
    return figure


def _draw_distribution(axis: Any, name: str, spread: Distribution) -> None:
    width = np.diff(spread.values).min() if len(spread.values) > 1 else 1e-3 + (name == "level")
    errors = np.where(spread.probabilities > 0, spread.errors, np.nan)
    axis.bar(spread.values, spread.probabilities, 0.9 * width, yerr=errors, error_kw={"lw": 0.8})
    axis.set(xlabel=QUANTITIES[name], ylabel="Share of the scattered")
    axis.xaxis.get_major_locator().set_params(integer=name == "level", min_n_ticks=1)


def _draw_losses(axis: Any, ensemble: Ensemble) -> None:
    losses, outcomes = ensemble.trajectories["energy_loss_eV"], ensemble.trajectories["outcome"]
    found = [name for name in OUTCOMES if name in ensemble.energy_losses]
    margin = 1e-3 + 0.02 * np.ptp(losses)
    axis.hist(
        [losses[outcomes == name] for name in found],
        bins=int(np.clip(np.sqrt(len(losses)), 11, 60)),
        range=(losses.min() - margin, losses.max() + margin),
        stacked=True,
        label=[name.replace("_", " ") for name in found],
    )
    axis.set(xlabel="Energy lost by the nuclei (eV)", ylabel="Trajectories")


def relaxation_figure(relaxation: VibrationalRelaxation) -> Figure:
    """Draw the populations of the fullest levels, and the mean energy, against time."""
    times, settings = relaxation.times / FS_PER_PS, relaxation.settings
    peaks = relaxation.populations.max(axis=0)
    fullest = sorted(v for v in np.argsort(-peaks)[:DRAWN_LEVELS] if peaks[v] > 0.005)
    shares = {f"v = {level}": relaxation.populations[:, level] for level in fullest}
    energy = {"mean": relaxation.energy}
    charts = [
        Chart("Populations", times, shares, "Population", "Time (ps)"),
        Chart("Energy above the well's bottom", times, energy, "Energy (eV)", "Time (ps)"),
    ]
    return chart_figure(charts, f"From v = {settings['level']}, at {settings['temperature_K']:g} K")


def levels_figure(levels: VibrationalLevels) -> Figure:
    """Draw the well, and the lowest levels with their probability densities."""
    figure, (axis,) = new_figure()
    axis.plot(levels.positions, levels.potential, color="black")
    shown = levels.energies[:DRAWN_LEVELS]
    spacing = np.diff(shown).min() if len(shown) > 1 else 2 * shown[0]
    for energy, wave in zip(shown, levels.wavefunctions, strict=False):
        density = wave**2 / (wave**2).max()
        axis.fill_between(
            levels.positions, energy, energy + 0.8 * spacing * density, color="C0", alpha=0.6, lw=0
        )
    top = shown[-1] + 2 * spacing
    near = levels.positions[levels.potential < 1.5 * top]
    axis.set(xlim=(near[0], near[-1]), ylim=(0, top), xlabel="Position (Å)", ylabel="Energy (eV)")
    return figure
