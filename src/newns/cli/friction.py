"""`newns friction`."""

from itertools import combinations
from pathlib import Path
from typing import Annotated, Any

from newns.analysis.convergence.comparison import FrictionComparison, compare_friction
from newns.cli import options
from newns.cli.choices import Choices, with_groups
from newns.cli.options import argument, flag
from newns.cli.outputs import Outputs
from newns.cli.printing import print_fields, print_table
from newns.cli.runs import (
    Damping,
    Motion,
    Quantum,
    Temperature,
    folder_modes,
    named_runs,
    open_geometries,
    print_lifetimes,
    print_modes,
)
from newns.formatting import mesh_name
from newns.observables.friction.golden_rule import GOLDEN_RULE
from newns.progress import tell

_WIDE_SPREAD = 2.0
_COLUMNS = ("mode", "method", "orbitals", "rate_per_ps", "lifetime_ps", "low_ps", "high_ps")


@with_groups("figure")
def command(
    sources: Annotated[
        list[Path],
        argument("INPUT...", "DFT runs or saved models, about ±0.01 Å apart; or a scan's folder."),
    ],
    motion: Motion = None,
    quantum: Quantum = None,
    damping: Damping = 0.0,
    masses: options.Masses = None,
    temperature: Temperature = None,
    smearing: Annotated[
        float | None,
        flag(
            "--smearing EV",
            "The golden rules' Gaussian width σ in eV. Default: 0.3 if lone, else 0.6.",
        ),
    ] = None,
    step: Annotated[
        float | None,
        flag(
            "--distance Å",
            "The distance between two models that have no structure; add --mass AMU.",
        ),
    ] = None,
    uncertainty: options.Uncertainty = True,
    *,
    choices: Choices,
    out: Outputs,
) -> None:
    """Print the vibrational lifetime to quote, with its interval, and then the model's formulas.

    The lone lifetime is of one adsorbate, as in scattering and diffusion. With --quantum comes the
    in-phase one, of the whole overlayer, as in an infrared line. Both need DFT runs, and --bulk
    makes their slab a semi-infinite crystal. `phase` and `channels` follow, with all orbitals and
    with the frontier ones (or those of --orbitals).

    \b
    Example:
      newns friction H_zm.npz H_zp.npz --quantum 0.13 --bulk Cu_bulk.npz
    """
    out.check(sources)
    isotopes = ",".join(masses) if masses else None
    if modes := folder_modes(
        sources,
        choices,
        {"motion": motion, "quantum": quantum, "distance": step},
        masses=isotopes,
        temperature_K=temperature,
        damping=damping,
        kmeshes=None if choices.kmesh is None else [choices.kmesh],
        smearing=smearing,
        uncertainty=uncertainty,
    ):
        out.present(modes.record(), lambda: print_modes(modes), modes.table)
        return
    geometries, keywords = open_geometries(*named_runs(sources, choices))
    keywords |= {"masses": isotopes} if step is None else {"mass": isotopes, "step": step}
    found = compare_friction(
        geometries,
        motion=motion,
        quantum=quantum,
        damping=damping,
        smearing=smearing,
        orbitals=choices.orbitals,
        temperature_K=temperature or 0.0,
        uncertainty=uncertainty,
        **keywords,
    )
    record = found.record()
    if found.lifetimes is None and found.formulas[-1].friction.method != GOLDEN_RULE:
        tell("The lifetime to quote, by the golden rule, needs the DFT runs.")
    asked = [
        {**row, "method": row["motion"], "orbitals": "Kohn–Sham"} for row in record["lifetimes"]
    ]
    columns = {key: [row[key] for row in (*record["results"], *asked)] for key in _COLUMNS}
    out.present(record, lambda: _print(found), lambda: columns)


def _print(found: FrictionComparison) -> None:
    formulas, modes, settings = found.formulas, found.modes, found.settings
    if found.lifetimes:
        print_lifetimes(found.lifetimes)
        print("\nThe formulas below are properties of the model, at these settings.")
    widths = f"{settings['broadening']:g} eV"
    if formulas[-1].friction.method == GOLDEN_RULE:
        widths += f"; {settings['smearing']:g} eV Gaussian in golden-rule, which names no motion"
    kelvin = settings["temperature_K"]
    fields = {
        "Source": ", ".join(map(str, settings["inputs"])),
        "Masses": ", ".join(f"atom {a}: {m:g} amu" for a, m in settings["masses"].items()),
        "Scheme": settings.get("scheme"),
        "k-mesh": mesh_name(settings.get("kmesh", ())) or None,
        "Broadening": widths,
        "Temperature": f"{kelvin:g} K" if kelvin else None,
    }
    print_fields(fields)
    for mode, name in enumerate(modes):
        _print_mode(name, [formula.row(mode) for formula in formulas])
        if found.spread(mode) > _WIDE_SPREAD:
            best = "the lifetimes at the top" if found.lifetimes else "`channels` with all orbitals"
            print(f"These differ by a factor of {found.spread(mode):.3g}. Prefer {best}.")
    if len(modes) > 1:
        tensors = {
            **(found.lifetimes.tensors if found.lifetimes else {}),
            **{f"{each.friction.method}, {each.orbitals}": each.friction for each in formulas},
        }
        title = "Off-diagonal elements of the mass-weighted tensor (1/ps)"
        pairs = [
            [f"{modes[a]} | {modes[b]}", *(f"{t.tensor[a, b]:.3g}" for t in tensors.values())]
            for a, b in combinations(range(len(modes)), 2)
        ]
        print_table(title, ["Modes", *tensors], pairs)
    if checks := [check for formula in formulas for check in formula.checks if check]:
        meshes = ", ".join(map(mesh_name, checks[0].kmeshes))
        over = f"the meshes {meshes}, and " if len(checks[0].kmeshes) > 1 else ""
        print(f"\nThe range is over {over}half to twice the broadening: a spread, not a bound.")
    if any(formula.friction.warnings for formula in formulas):
        print("See the warnings before you use these formulas.")


def _print_mode(name: str, rows: list[dict[str, Any]]) -> None:
    checked = any(row["quick_uncertainty"] for row in rows)
    cells = []
    for row in rows:
        numbers = [f"{row['rate_per_ps']:.4g}", f"{row['lifetime_ps']:.4g}"]
        if row["vanishes_by_symmetry"]:
            numbers = ["0 by symmetry", "–"]
        span = row["quick_uncertainty"] and f"{row['low_ps']:.3g} to {row['high_ps']:.3g}"
        cells.append([row["method"], row["orbitals"], *numbers, *[span] * checked])
    headers = ["Formula", "Orbitals", "Rate (1/ps)", "Lifetime (ps)", *["Range (ps)"] * checked]
    print_table(f"Mode: {name}", headers, cells)
