"""`newns converge`, and the flags and records that it shares with the commands it tests."""

import re
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from newns.analysis.convergence import Convergence, converge, mesh_name
from newns.analysis.convergence_quantities import QUANTITIES, Runs
from newns.cli import options
from newns.cli.inputs import Choices, check_outputs, holds_model, open_calculation, open_model
from newns.cli.printing import note, print_fields, print_json, print_table
from newns.errors import InputError
from newns.io.tables import write_table
from newns.report.convergence import convergence_figure
from newns.report.figure import save_figure

Masses = Annotated[
    list[str] | None,
    typer.Option(
        "--mass", metavar="ATOM=AMU", help="An isotope: H=D, C=13.003 or 12=2.014. May be repeated."
    ),
]
Excite = Annotated[
    tuple[int, int] | None,
    typer.Option(
        "--excite",
        metavar="FROM TO",
        help="Levels of (H_eff, S_eff), from 0. The same one twice fills it.",
    ),
]
Spin = Annotated[
    int | None, typer.Option("--spin", metavar="0|1", help="Up (default) or down, if polarised.")
]
Uncertainty = Annotated[
    bool,
    typer.Option(
        "--uncertainty/--no-uncertainty",
        help="Repeat on a few small meshes, for a quick uncertainty (default).",
        show_default=False,
    ),
]


def open_runs(paths: list[Path], choices: Choices) -> Runs:
    """Read DFT runs, or else open models whole, so that orbitals can be chosen later."""
    saved = [holds_model(path) for path in paths]
    if not any(saved):
        calcs = [open_calculation(path, choices.fermi_energy) for path in paths]
        return Runs(calcs, choices.keywords("kmesh", "orbitals"))
    whole = Choices(**{**vars(choices), "orbitals": None})
    return Runs([open_model(path, whole) for path in paths])


def convergence_record(result: Convergence) -> dict[str, Any]:
    """Return a convergence test for JSON."""
    return {**vars(result), "uncertainty": result.uncertainty, "mesh_errors": result.mesh_errors}


def command(
    sources: Annotated[
        list[Path],
        typer.Argument(metavar="RUN...", help="One DFT run or, for a lifetime, two or more."),
    ],
    quantity: Annotated[
        str | None,
        typer.Option(
            "--quantity",
            metavar="NAME",
            help=f"{', '.join(QUANTITIES)}. Default: energy for one run, lifetime for more.",
        ),
    ] = None,
    kmeshes: Annotated[
        str | None,
        typer.Option(
            "--kmeshes",
            metavar="LIST",
            help="Such as 12,18,24 or 8x4,12x6. Default: they grow for about a minute.",
        ),
    ] = None,
    broadenings: Annotated[
        str | None,
        typer.Option("--broadenings", metavar="LIST", help="In eV, such as 0.07,0.14,0.27."),
    ] = None,
    tolerance: Annotated[
        float | None,
        typer.Option(
            "--tolerance",
            metavar="X",
            help="Relative for times (default 0.2 for a lifetime); else absolute (default 0.01).",
        ),
    ] = None,
    method: Annotated[
        str | None,
        typer.Option("--method", metavar="NAME", help="phase (default), channels or golden-rule."),
    ] = None,
    mode: Annotated[
        int | None,
        typer.Option("--mode", metavar="N", help="Which direction, from 0, if there are several."),
    ] = None,
    masses: Masses = None,
    level: Annotated[
        int | None,
        typer.Option("--level", metavar="N", help="The level of (H_eff, S_eff) to follow, from 0."),
    ] = None,
    excite: Excite = None,
    time: Annotated[
        float | None, typer.Option("--time", metavar="FS", help="A population's time. Default: 1.")
    ] = None,
    spin: Spin = None,
    temperature: options.Temperature = 0.0,
    table: options.Table = None,
    figure: options.Figure = None,
    adsorbate: options.Adsorbate = None,
    orbitals: options.Orbitals = None,
    scheme: options.Scheme = None,
    lateral: options.Lateral = None,
    symmetry: options.Symmetry = None,
    fermi_energy: options.FermiEnergy = None,
    json: options.Json = False,
) -> None:
    """Follow a result over k-meshes and broadenings, to a value, an uncertainty and a verdict.

    The value estimates an infinite mesh without broadening. As in `newns dynamics`, a population
    or a tunnelling time is of the fix-adsorbate scheme unless --scheme is given.

    \b
    Example:
      newns converge H_zm.npz H_zp.npz --kmeshes 12,18,24 --figure lifetime.png
    """
    check_outputs(table, figure)
    if (quantity or "").strip().lower().startswith(("population", "tunnel")):
        scheme = scheme or "fix-adsorbate"
    choices = Choices(adsorbate, scheme, lateral, symmetry=symmetry)
    meshes = None if kmeshes is None else _words(kmeshes)
    widths = None if broadenings is None else _numbers(broadenings)
    result = converge(
        [open_calculation(path, fermi_energy) for path in sources],
        quantity,
        kmeshes=meshes,
        broadenings=widths,
        tolerance=tolerance,
        orbitals=orbitals,
        method=method,
        mode=mode,
        masses=",".join(masses) if masses else None,
        level=level,
        excite=excite,
        time=time,
        spin=spin,
        temperature_K=temperature or None,
        **choices.keywords(),
    )
    if json:
        print_json(convergence_record(result))
    else:
        _print(result)
    if table:
        write_table(table, _columns(result), convergence_record(result))
        note(f"Wrote {table}")
    if figure:
        save_figure(convergence_figure(result), figure)
        note(f"Wrote {figure}")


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


def _print(result: Convergence) -> None:
    print_fields(
        {
            "Source": ", ".join(map(str, result.settings["inputs"])),
            "Orbitals": None
            if "golden" in result.quantity
            else result.settings.get("orbitals", "all"),
            "Scheme": result.settings.get("scheme"),
        }
    )
    print_table(
        f"The {result.quantity}{f' in {result.unit}' * bool(result.unit)}, by broadening",
        ["k-mesh", *(f"{width:.3g} eV" for width in result.broadenings)],
        [
            [mesh_name(mesh), *(f"{x:.4f}" if result.unit == "eV" else f"{x:.4g}" for x in row)]
            for mesh, row in zip(result.kmeshes, result.table, strict=True)
        ]
        + [["mesh error", *(f"±{error:.2g}" for error in result.mesh_errors)]],
    )
    print()
    print_fields({"Result": result.summary(), "Verdict": result.verdict})


def _columns(result: Convergence) -> dict[str, Any]:
    meshes, widths = result.table.shape
    return {
        "kmesh": np.repeat(["x".join(map(str, mesh)) for mesh in result.kmeshes], widths),
        "broadening_eV": np.tile(result.broadenings, meshes),
        f"value_{result.unit}".rstrip("_"): result.table.ravel(),
    }
