"""`newns converge`."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from newns.analysis.convergence.answers import Lifetimes
from newns.analysis.convergence.converge import converge
from newns.analysis.convergence.ladder import Convergence
from newns.analysis.convergence.lifetimes import checked_questions, offered_lifetimes
from newns.analysis.convergence.quantities import QUANTITIES, quantity_name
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
    print_lifetimes,
    print_modes,
)
from newns.errors import InputError
from newns.formatting import mesh_name
from newns.report.charts import chart_figure
from newns.report.convergence import convergence_figure
from newns.report.lifetimes import lifetime_chart
from newns.scan.modes.result import Modes


@with_groups("kmesh", "broadening")
def command(
    sources: Annotated[
        list[Path],
        argument("RUN...", "One DFT run or, for a lifetime, several or a scan's folder."),
    ],
    quantity: Annotated[
        str | None,
        flag(
            "--quantity NAME",
            f"{', '.join(QUANTITIES)}. Default: energy for one run, lifetime for more.",
        ),
    ] = None,
    kmeshes: Annotated[
        str | None,
        flag(
            "--kmeshes LIST", "Such as 12,18,24 or 8x4,12x6. Default: they grow for about a minute."
        ),
    ] = None,
    broadenings: Annotated[
        str | None, flag("--broadenings LIST", "In eV, such as 0.07,0.14,0.27.")
    ] = None,
    tolerance: Annotated[
        float | None,
        flag(
            "--tolerance X",
            "Relative for times (default 0.2 for a lifetime); else absolute (default 0.01).",
        ),
    ] = None,
    method: Annotated[
        str | None, flag("--method NAME", "phase (default), channels or golden-rule.")
    ] = None,
    mode: Annotated[
        int | None, flag("--mode N", "Which direction, from 0, if there are several.")
    ] = None,
    motion: Motion = None,
    quantum: Quantum = None,
    damping: Damping = 0.0,
    masses: options.Masses = None,
    level: Annotated[
        int | None, flag("--state N", "The level of (H_eff, S_eff) to follow, from 0.")
    ] = None,
    excite: options.Excite = None,
    time: Annotated[float | None, flag("--time FS", "A population's time. Default: 1.")] = None,
    spin: options.Spin = None,
    temperature: Temperature = None,
    *,
    choices: Choices,
    out: Outputs,
) -> None:
    """Follow a result over k-meshes and broadenings, to a value, an uncertainty and a verdict.

    The value estimates an infinite mesh without broadening. A lifetime opens with the numbers of
    `newns friction`; --motion then follows one of those, and --method a formula of the model. As
    in `newns dynamics`, a population or a tunnelling time is of the fix-adsorbate scheme unless
    --scheme or --reference is given.

    \b
    Example:
      newns converge H_zm.npz H_zp.npz --kmeshes 12,18,24 --figure lifetime.png
    """
    out.check(sources)
    meshes = None if kmeshes is None else _words(kmeshes)
    widths = None if broadenings is None else _numbers(broadenings)
    isotopes = ",".join(masses or ()) or None
    asks_lifetime = quantity_name(quantity, 2) == "lifetime"
    refused: dict[str, Any] = {"quantity": None if asks_lifetime else quantity}
    refused |= {"method": method, "motion": motion, "quantum": quantum, "tolerance": tolerance}
    refused |= {"broadenings": widths}
    refused |= {"mode": mode, "state": level, "excite": excite, "time": time, "spin": spin}
    conditions = {"masses": isotopes, "temperature_K": temperature, "damping": damping}
    if modes := folder_modes(sources, choices, refused, kmeshes=meshes, **conditions):
        _show_ladders(modes, out)
        return
    paths, choices = named_runs(sources, choices)
    runs = [choices.open_run(path) for path in paths]
    name, temperature = quantity_name(quantity, len(runs)), temperature or 0.0
    if name in ("population", "tunnelling") and not choices.reference:
        choices = replace(choices, scheme=choices.scheme or "fix-adsorbate")
    asked: dict[str, Any] = {"motion": motion, "quantum": quantum, "damping": damping or None}
    leads = motion is None and name == "lifetime"
    if leads:  # refuse before any long part
        checked_questions(None, quantum, temperature, damping, None)
    result = converge(
        runs,
        quantity,
        kmeshes=meshes,
        broadenings=widths,
        tolerance=tolerance,
        method=method,
        mode=mode,
        masses=isotopes,
        level=level,
        excite=excite,
        time=time,
        spin=spin,
        temperature_K=temperature or None,
        **({} if leads else asked),
        **choices.keywords(),
    )
    record, found = result.record(), None
    if leads:
        found = offered_lifetimes(
            runs,
            quantum=quantum,
            damping=damping,
            kmeshes=meshes,
            temperature_K=temperature,
            masses=isotopes,
            adsorbate=choices.adsorbate,
            symmetry=choices.symmetry is not False,
        )
    out.present(
        found.record() | record if found else record,
        lambda: _print(result, found),
        lambda: _columns(result),
        lambda: convergence_figure(result),
    )


def _show_ladders(modes: Modes, out: Outputs) -> None:
    if (found := modes.lifetimes) is None:
        raise InputError("these modes have no surface, and so no lifetime to converge.")

    def show() -> None:
        print_modes(modes)
        for result in found:
            print(f"\n{result.mode}")
            _print(Convergence.of_lifetime(result, found.settings), None)

    charts = list(map(lifetime_chart, found))
    out.present(modes.record(), show, modes.table, lambda: chart_figure(charts, columns=2))


def _words(text: str) -> list[str]:
    return [word for word in re.split(r"[\s,;]+", re.sub(r"\s*[xX×]\s*", "x", text)) if word]


def _numbers(text: str) -> list[float]:
    # "0,1" is 0.1 in much of the world, and never the start of a useful ladder.
    if not re.search(r"\b0,[0-9]+(?![0-9]*\.)", text):
        try:
            return [float(word) for word in _words(text)]
        except ValueError:
            pass
    raise InputError(f"'{text}' is no list of broadenings. Write 0.07,0.14,0.27, with points.")


def _print(result: Convergence, found: Lifetimes | None) -> None:
    if found:
        print_lifetimes(found)
        print(f"\nBelow is the {result.quantity}. --motion follows one of the above in its place.")
    of_model = "golden" not in result.quantity and "semi_infinite" not in result.settings
    fields = {
        "Source": ", ".join(map(str, result.settings["inputs"])),
        "Orbitals": result.settings.get("orbitals", "all") if of_model else None,
        "Scheme": result.settings.get("scheme"),
        "Result": result.summary(),
        "Verdict": result.verdict,
    }
    print_fields(fields)
    has_rungs, unit = len(result.kmeshes) > 1, f" in {result.unit}" if result.unit else ""
    print_table(
        f"The {result.quantity}{unit}, by {'broadening' if of_model else 'smearing'}",
        ["k-mesh", *(f"{width:.3g} eV" for width in result.broadenings)],
        [
            [mesh_name(mesh), *(f"{x:.4f}" if result.unit == "eV" else f"{x:.4g}" for x in row)]
            for mesh, row in zip(result.kmeshes, result.table, strict=True)
        ]
        + ([["mesh error", *(f"±{e:.2g}" for e in result.mesh_errors)]] if has_rungs else []),
    )


def _columns(result: Convergence) -> dict[str, Any]:
    meshes, widths = result.table.shape
    return {
        "kmesh": np.repeat(["x".join(map(str, mesh)) for mesh in result.kmeshes], widths),
        "broadening_eV": np.tile(result.broadenings, meshes),
        f"value_{result.unit}".rstrip("_"): result.table.ravel(),
    }
