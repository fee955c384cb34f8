"""The flags that commands share, so that each has one name and one meaning."""

from pathlib import Path
from typing import Annotated

import typer

Run = Annotated[
    Path, typer.Argument(metavar="RUN", help="A DFT run: its folder, its log or an archive.")
]
RunOrModel = Annotated[
    Path, typer.Argument(metavar="INPUT", help="A DFT run, a saved model or a PDOS table.")
]


def _option(*names: str, help: str, metavar: str | None = None) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        *names, help=help, metavar=metavar, show_default=False
    )
    return option


Adsorbate = Annotated[
    str | None,
    _option(
        "--adsorbate",
        metavar="ATOMS",
        help="Symbols or indices from 0: C,O or 12-13. Guessed if omitted.",
    ),
]
Scheme = Annotated[
    str | None,
    _option(
        "--scheme",
        metavar="NAME",
        help="Which orbitals stay as they are: fix-surface (default) or fix-adsorbate.",
    ),
]
Lateral = Annotated[
    bool | None,
    _option(
        "--lateral/--no-lateral", help="Count the neighbouring adsorbates in the bath (default)."
    ),
]
KMesh = Annotated[
    str | None,
    _option(
        "--kmesh",
        metavar="MESH",
        help="Γ-centred mesh: 15x15x1, 15x15 or 15. Default: the run's own.",
    ),
]
Broadening = Annotated[
    float | None,
    _option(
        "--broadening",
        metavar="EV",
        help="Lorentzian half-width in eV. Default: 0.272114, or a saved model's own.",
    ),
]
Symmetry = Annotated[
    bool | None,
    _option("--symmetry/--no-symmetry", help="Fold the mesh by the point group (default)."),
]
Orbitals = Annotated[
    str | None,
    _option(
        "--orbitals",
        metavar="WHICH",
        help="Molecular orbitals to keep: all, frontier, or indices from 0 (4,5,6).",
    ),
]
FermiEnergy = Annotated[
    float | None,
    _option("--fermi-energy", metavar="EV", help="The Fermi level in eV, where the files lack it."),
]
Temperature = Annotated[float, typer.Option("--temperature", metavar="K", help="Temperature in K.")]
Window = Annotated[
    tuple[float, float],
    typer.Option("--window", metavar="LOW HIGH", help="Energy range in eV from the Fermi level."),
]
Output = Annotated[
    Path | None, _option("--output", "-o", metavar="PATH", help="Where to write the result.")
]
Table = Annotated[
    Path | None,
    _option("--table", metavar="FILE", help="Write the numbers to a .csv or .json file."),
]
Figure = Annotated[
    Path | None, _option("--figure", metavar="FILE", help="Draw a .png, .pdf or .svg figure.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of the tables.")]
