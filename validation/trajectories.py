"""Make the tables and figures of docs/validation/trajectories.md.

    python validation/trajectories.py [SECTION...] [--keep FOLDER]

All sections together take about 25 minutes on one core. Those from `relaxation` on depend on the
shipped landscapes. With --keep, finished ensembles are reused.
"""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from pages import write_markdown

import newns
from newns.nuclei.ensemble.results import mean_of
from newns.report.figure import new_figure, save_figure
from newns.report.landscapes import grid_figure
from newns.report.trajectories import draw_mean
from newns.units import AMU, HBAR

ROOT = Path(__file__).resolve().parents[1]
NAMES = {"langevin": "Langevin", "ehrenfest": "Ehrenfest", "iesh": "IESH"}
# From the data of Gardner et al., J. Chem. Phys. 158 (2023), in NQCD/AnalyzingIESH.
# Γ: desorption by IESH and by Born-Oppenheimer dynamics, of 10,000 trajectories; and our count.
DESORPTION = {
    0.02: (0.0009, 0.0017, 1000),
    0.1: (0.0017, 0.0019, 1000),
    0.25: (0.0108, 0.0120, 2000),
    0.5: (0.0594, 0.0612, 2000),
    1.0: (0.5239, 0.5193, 2000),
}
# Γ: per cent of 3 eV that scattered trajectories lose, and its error, by IESH.
SCATTERING = {0.25: (34.36, 1.56), 1.0: (19.26, 0.84)}


def shown(estimate, digits):
    value, error = estimate
    least = 10.0**-digits  # an error is never rounded to zero
    return f"{value:.{digits}f}" + (f" ± {max(error, least):.{digits}f}" if error else "")


def compared(ours, published, digits):
    distance = (ours[0] - published[0]) / np.hypot(ours[1], published[1])
    return [shown(ours, digits), shown(published, digits), f"{distance:+.1f}"]


def desorption(kept):
    rows = []
    for gamma, (*published, count) in DESORPTION.items():
        model, row = newns.erpenbeck_thoss(gamma), [f"{gamma:g}", f"{count:,}"]
        runs = (
            newns.run_trajectories(
                model, "iesh", count=count, step=1.0, folder=kept(f"erpenbeck-thoss-{gamma}")
            ),
            newns.run_trajectories(model, "born-oppenheimer", count=10000, step=1.0, seed=1),
        )
        for run, p in zip(runs, published, strict=True):
            row += compared(run.probabilities["left_above"], (p, np.sqrt(p * (1 - p) / 1e4)), 4)
        rows.append(row)
    pair = ["Published", "Difference / error"]
    header = ["Γ (eV)", "IESH trajectories", "IESH", *pair, "Born–Oppenheimer", *pair]
    write_markdown("trajectories-desorption", header, rows)


def scattering(kept):
    rows = []
    for gamma, published in SCATTERING.items():
        run = newns.run_trajectories(
            newns.erpenbeck_thoss(gamma, bath=200), "iesh", start="beam", energy=3.0,
            temperature_K=0, count=150, duration=300, folder=kept(f"scattering-{gamma}"),
        )  # fmt: skip
        ours = np.array(run.energy_losses["left_above"]) * 100 / 3.0
        rows.append([f"{gamma:g}", *compared(ours, published, 1)])
    write_markdown(
        "trajectories-scattering", ["Γ (eV)", "Loss (%)", "Published", "Difference / error"], rows
    )


def limit(_):
    """Hold the atoms between two DFT points by a spring, and let them vibrate by Ehrenfest."""
    rows = []
    for name, runs, orbitals, cases in (
        ("H height, 1s", ("H_zm", "H_zp"), [0], [(0.13, 100), (0.03, 100)]),
        ("H height, all 5", ("H_zm", "H_zp"), None, [(0.03, 200), (0.03, 300)]),
        ("CO stretch, frontier", ("CO_ism", "CO_isp"), "frontier", [(0.03, 240)]),
    ):
        calcs = (newns.example(run) for run in runs)
        landscape = newns.Landscape.from_calculations(calcs, orbitals=orbitals)
        expected = newns.friction(*landscape.models, method="channels").lifetime
        for quantum, bath in cases:
            finite = newns.discretize(landscape, bath, window=quantum / 4)
            r, period = finite.coordinates, 2 * np.pi * HBAR / quantum
            spring = landscape.mass * AMU * (quantum / HBAR) ** 2 / 2 * (r - r.mean()) ** 2
            bare = finite.bare_potential - landscape.dft_energy_at(r) + spring
            found = newns.run_trajectories(
                replace(finite, bare_potential=bare), "ehrenfest", energy=spring[0] / 2,
                temperature_K=0, count=2, duration=2.5 * period, step=period / 46,
            ).lifetime  # fmt: skip
            rows.append([name, f"{quantum:g}", str(bath), shown(found, 3), f"{expected:.3f}"])
    header = ["Motion, orbitals", "ħω (eV)", "Bath states", "Ehrenfest (ps)", "`channels` (ps)"]
    write_markdown("trajectories-limit", header, rows)


def relaxation(kept):
    landscape = newns.example_landscape().project([0])
    levels, quantum = (
        newns.vibrational_levels(landscape),
        newns.vibrational_relaxation(landscape, duration=400),
    )
    local, own = (1 / landscape.friction_at(levels.center, name) for name in ("lone", "channels"))
    rows = [
        ["Lone golden rule", "At the minimum", "", f"{local:.2f}"],
        ["Lone golden rule", "Master equation, v = 1", "", f"{quantum.lifetimes[1]:.2f}"],
        ["The model's", "`channels`, at the minimum", "", f"{own:.2f}"],
    ]
    figure, (energy, shares) = new_figure(1, 2)
    for method, count in (("langevin", 10000), ("ehrenfest", 12), ("iesh", 300)):
        run = newns.run_trajectories(
            landscape, method, level=1, count=count, duration=400, step=0.5,
            folder=kept(f"relaxation-{method}"),
        )  # fmt: skip
        source = run.settings.get("friction", "the model's").capitalize()
        rows.append([source, NAMES[method], f"{count:,}", shown(run.lifetime, 2)])
        if method == "langevin":  # the same friction as the master equation's
            draw_mean(energy, run, "energy_eV", NAMES[method])
            draw_mean(shares, run, "level_1", NAMES[method])
    energy.plot(quantum.times, quantum.energy, "k:", label="Master equation")
    shares.plot(quantum.times, quantum.populations[:, 1], "k:", label="Master equation")
    energy.set_ylabel("Vibrational energy (eV)")
    shares.set_ylabel("Population of v = 1")
    for axis in (energy, shares):
        axis.legend(frameon=False)
    save_figure(figure, ROOT / "docs/figures/trajectories-relaxation.png")
    write_markdown(
        "trajectories-relaxation",
        ["Friction", "Method", "Trajectories", "Lifetime (ps)"],
        sorted(rows, key=lambda row: row[0]),
    )
    found = zip(levels.energies[:3], levels.errors, strict=False)
    rows = [[str(v), f"{e:.4f}", f"{error:.0e}"] for v, (e, error) in enumerate(found)]
    write_markdown("trajectories-levels", ["v", "Energy (eV)", "Edge error (eV)"], rows)


def beam(kept):
    landscape, rows = newns.example_landscape().project([0]), []
    low, high = landscape.coordinates[[0, -1]]
    for energy in (0.5, 2.0):
        for method, count in (("langevin", 10000), ("ehrenfest", 1), ("iesh", 300)):
            run = newns.run_trajectories(
                landscape, method, start="beam", energy=energy, count=count, duration=100,
                folder=kept(f"beam-{method}-{energy}"),
            )  # fmt: skip
            outcomes = (run.probabilities[name] for name in ("left_below", "left_above", "trapped"))
            cells = [shown(run.energy_loss, 3), *(shown(p, 3) for p in outcomes)]
            rows.append([f"{energy:g}", NAMES[method], f"{count:,}", *cells])
    ends = [f"Passed {low:.2f} Å", f"Back at {high:.2f} Å", "Trapped"]
    write_markdown(
        "trajectories-beam", ["Beam (eV)", "Method", "Trajectories", "Loss (eV)", *ends], rows
    )


def sticking(kept):
    landscape, rows = newns.example_landscape("H_grid"), []
    energies = [0.1, 0.25, 0.5, 1.0, 1.5, 2.0]
    figure, (chances, losses) = new_figure(1, 2)
    for angle in (0, 45):
        runs = [
            newns.run_trajectories(
                landscape, "langevin", start="beam", energy=energy, angle=angle, count=1000,
                duration=1000, folder=kept(f"sticking-{angle}-{energy}"),
            )
            for energy in energies
        ]  # fmt: skip
        for energy, run in zip(energies, runs, strict=True):
            shares = run.sticking, run.unsettled, run.probabilities["left_below"]
            means = (run.distributions[name].mean for name in ("energy_loss_eV", "angle_deg"))
            cells = [*(shown(p, 3) for p in shares), *map(shown, means, (3, 1))]
            rows.append([angle, f"{energy:g}", *cells])
        stuck, errors = np.transpose([run.sticking for run in runs])
        line = chances.errorbar(energies, stuck, errors, fmt="o-", ms=3, label=f"{angle}°")[0]
        most = stuck + [run.unsettled.value for run in runs]
        chances.plot(energies, most, "--", color=line.get_color(), label="and the unsettled")
        spread = runs[-1].distributions["energy_loss_eV"]
        width = spread.values[1] - spread.values[0]
        losses.errorbar(spread.values, spread.probabilities / width, spread.errors / width)
    chances.set(xlabel="Beam energy (eV)", ylabel="Sticking probability", ylim=(0, 1.15))
    losses.set(xlabel=f"Energy lost of {energies[-1]:g} eV", ylabel="Scattered, per eV")
    chances.legend(frameon=False, ncols=2, fontsize="small")
    save_figure(figure, ROOT / "docs/figures/trajectories-sticking.png")
    header = [
        "Angle (°)", "Beam (eV)", "Sticking", "Unsettled", "Passed the bottom",
        "Loss of the scattered (eV)", "Their angle (°)",
    ]  # fmt: skip
    write_markdown("trajectories-sticking", header, rows)


def molecule(kept):
    landscape, rows = newns.example_landscape("CO_grid"), []
    for level, energy in ((1, 0.02), (1, 0.1), (1, 0.6), (2, 0.1), (2, 0.6)):
        run = newns.run_trajectories(
            landscape, "langevin", start="beam", energy=energy, level=level, count=1000,
            duration=5000, folder=kept(f"molecule-{level}-{energy}"),
        )  # fmt: skip
        back = run.trajectories["outcome"] == "left_above"
        first = run.trajectories["initial_energy_eV"] - energy
        drained = mean_of((first - run.trajectories["vibrational_energy_eV"])[back], False)
        levels = run.distributions["level"]
        stayed = levels.probabilities[level], levels.errors[level]
        leaving = run.distributions["translational_energy_eV"].mean
        cells = (
            run.sticking,
            run.unsettled,
            run.probabilities["left_aside"],
            leaving,
            drained,
            stayed,
        )
        rows.append([level, f"{energy:g}", *(shown(cell, 3) for cell in cells)])
    header = [
        "v", "Beam (eV)", "Sticking", "Unsettled", "Left the scanned bonds", "Leaves with (eV)",
        "Vibration loses (eV)", "Still in v",
    ]  # fmt: skip
    write_markdown("trajectories-molecule", header, rows)


def methods(kept):
    """Compare the three methods on each grid, for one approach to the surface."""
    rows = []
    for name, start, duration, counts in (
        ("H_grid", {"energy": 2.0, "site": [0, 0]}, 60, (1000, 4, 60)),
        ("CO_grid", {"energy": 0.6, "level": 1}, 400, (1000, 8, 20)),
    ):
        landscape = newns.example_landscape(name)
        for method, count in zip(NAMES, counts, strict=True):
            run = newns.run_trajectories(
                landscape, method, start="beam", count=count, duration=duration,
                folder=kept(f"methods-{name}-{method}"), **start,
            )  # fmt: skip
            cells = shown(run.energy_loss, 3), shown(run.probabilities["left_above"], 2)
            rows.append([f"`{name}`", NAMES[method], f"{count:,}", *cells])
            print(rows[-1], flush=True)
    header = ["Grid", "Method", "Trajectories", "Loss (eV)", "Came back"]
    write_markdown("trajectories-methods", header, rows)


def contours(_):
    for name in ("H", "CO"):
        figure = grid_figure(newns.example_landscape(f"{name}_grid"))
        save_figure(figure, ROOT / f"docs/figures/grid-{name.lower()}.png")


def run_sections(description, *jobs):
    sections = {job.__name__: job for job in jobs}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", default=list(sections))
    parser.add_argument("--keep", type=Path)
    chosen = parser.parse_args()
    warnings.simplefilter("once", newns.NewnsWarning)
    for section in chosen.sections:
        sections[section](lambda name: chosen.keep and chosen.keep / name)


if __name__ == "__main__":
    on_grids = sticking, molecule, methods, contours
    run_sections(__doc__, desorption, scattering, limit, relaxation, beam, *on_grids)
