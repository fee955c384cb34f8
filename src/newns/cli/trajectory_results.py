"""What `newns trajectories` prints."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from newns.cli.printing import print_fields, print_table
from newns.formatting import with_error

if TYPE_CHECKING:
    from newns.nuclei.ensemble.results import Ensemble
    from newns.nuclei.levels import VibrationalLevels
    from newns.nuclei.relaxation import VibrationalRelaxation

LEAST_SHOWN_LEVELS = 5


def print_levels(levels: "VibrationalLevels") -> None:
    """Print a well and its levels."""
    fields = {
        "Minimum (Å)": levels.center,
        "Depth within the range (eV)": levels.depth,
        "Harmonic ħω (eV)": levels.harmonic_quantum,
        "Mass (amu)": levels.mass,
    }
    print_fields(fields)
    rows = [
        [v, energy, *((gap, wavenumber) if v else (None, None)), f"{error:.1e}"]
        for v, energy, gap, wavenumber, error in zip(*levels.table().values(), strict=True)
    ]
    header = "v", "Energy (eV)", "From v − 1 (eV)", "From v − 1 (1/cm)", "Edge error (eV)"
    print_table("Vibrational levels, from the bottom of the well", header, rows)


def print_relaxation(relaxation: "VibrationalRelaxation") -> None:
    """Print each level's lifetime and rates, up to a few above the start."""
    settings, rates, levels = relaxation.settings, relaxation.rates, relaxation.levels
    fields = {
        "Vibration": f"{settings['coordinate']}, around {levels.center:.4g} Å",
        "Friction": _friction(settings),
        "Temperature (K)": settings["temperature_K"],
        f"Lifetime of v = {settings['level']} (ps)": relaxation.lifetimes[settings["level"]],
    }
    print_fields(fields)
    rows = []
    for v in range(min(len(rates), max(settings["level"] + 2, LEAST_SHOWN_LEVELS))):
        down = rates[v, v - 1] if v else None, rates[v, : v - 1].sum() if v > 1 else None
        population = f"{relaxation.populations[-1, v]:.4f}"
        rows.append([v, levels.energies[v], relaxation.lifetimes[v], *down, population])
    header = "v", "Energy (eV)", "Lifetime (ps)", "To v − 1 (1/ps)", "To lower (1/ps)", "Population"
    print_table(f"Levels, and their populations after {relaxation.times[-1]:.4g} fs", header, rows)


def print_ensemble(ensemble: "Ensemble") -> None:
    """Print an ensemble's settings, outcomes, scattering and populations."""
    settings = ensemble.settings
    count, drift = f"{settings['count']}, seed {settings['seed']}", ensemble.energy_error
    fields = {
        "Method": settings["method"] + (", with decoherence" if settings["decoherence"] else ""),
        "Friction": _friction(settings),
        "Start": _start(settings),
        "Temperature (K)": settings["temperature_K"],
        "Trajectories": "1, as nothing is random" if settings["deterministic"] else count,
        "Duration (fs)": f"{settings['duration_fs']:g}, in steps of {settings['step_fs']:.4g}",
        "Bath states": settings["bath"],
        "Energy loss (eV)": _with_error(ensemble.energy_loss),
        "Lifetime (ps)": _with_error(ensemble.lifetime),
        "Sticking probability": _with_error(ensemble.sticking),
        "Neither stuck nor gone": _with_error(ensemble.unsettled),
        "Error of the total energy (eV)": None if drift is None else f"{drift:.1e}",
    }
    print_fields(fields)
    low, high = settings["range_A"]
    names = {
        "left_above": f"left at {high:g} Å (desorbed or scattered, on a height)",
        "left_below": f"left at {low:g} Å",
        "trapped": "trapped: too slow to leave the range",
        "undecided": "still inside, with the energy to leave",
        "left_aside": "left by another coordinate (dissociated, on a bond)",
    }
    losses = {name: _with_error(loss) for name, loss in ensemble.energy_losses.items()}
    shares = ensemble.probabilities.items()
    cells = [[names[key], _with_error(share), losses.get(key)] for key, share in shares]
    header = "Outcome", "Probability", "Energy loss (eV)"
    print_table("Outcomes, with standard errors", header, cells)
    _print_scattering(ensemble)
    _print_populations(ensemble)


def _print_populations(ensemble: "Ensemble") -> None:
    labels = ensemble.settings.get("orbitals", ())
    names = {f"orbital_{i}": f"electrons in {label}" for i, label in enumerate(labels)}
    rows = []
    for name, mean in ensemble.means.items():
        if name.startswith(("level_", "orbital_")):
            ends = (_with_error((mean[i], ensemble.errors[name][i])) for i in (0, -1))
            rows.append([names.get(name, name.replace("level_", "vibrational level ")), *ends])
    if rows:
        print_table("Populations", ["State", "At the start", "At the end"], rows)


def _print_scattering(ensemble: "Ensemble") -> None:
    from newns.nuclei.ensemble.results import QUANTITIES  # slow to import

    found = ensemble.distributions
    if len(found) > 1:
        rows = ([QUANTITIES[name], _with_error(spread.mean)] for name, spread in found.items())
        print_table("What comes back to the gas", ["Quantity", "Mean"], rows)
    if "level" in found:
        shares = enumerate(zip(found["level"].probabilities, found["level"].errors, strict=True))
        rows = ([str(v), _with_error(share)] for v, share in shares if share[0] > 0)
        print_table("Its vibrational levels", ["v", "Probability"], rows)


def _friction(settings: Mapping[str, Any]) -> str | None:
    source: str | None = settings.get("friction")
    older = "channels, the model's own: remake the landscape from its runs for the golden rule"
    return older if source == "channels" else source


def _start(settings: Mapping[str, Any]) -> str:
    parts = [f"{settings['start']} at {settings['start_position_A']:.4g} Å"]
    patterns = {
        "start_energy_eV": "{:.4g} eV",
        "along": "along {}",
        "level": "v = {}",
        "angle_deg": "{:g}° from the normal",
    }
    parts += [
        p.format(settings[key]) for key, p in patterns.items() if settings.get(key) is not None
    ]
    return ", ".join(parts)


def _with_error(estimate: tuple[float, float] | None) -> str | None:
    if estimate is None or math.isinf(estimate[0]):
        return None
    value, error = estimate
    return with_error(value, 0 if error <= 1e-9 else error)  # the spread of equal values
