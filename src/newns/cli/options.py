"""The flags that commands share, so that each has one name and one meaning."""

from pathlib import Path
from typing import Annotated, Any

import typer


def flag(usage: str, help: str) -> Any:
    """Return a Typer option from its usage, such as "--output -o PATH"."""
    names = [word for word in usage.split() if word.startswith("-")]
    return typer.Option(*names, help=help, metavar=" ".join(usage.split()[len(names) :]) or None)


def argument(metavar: str, help: str) -> Any:
    """Return a Typer argument."""
    return typer.Argument(metavar=metavar, help=help)


Run = Annotated[Path, argument("RUN", "A DFT run: its folder, its log or an archive.")]
RunOrModel = Annotated[Path, argument("INPUT", "A DFT run, a saved model or a PDOS table.")]


Adsorbate = Annotated[
    str | None,
    flag("--adsorbate ATOMS", "Symbols or indices from 0: C,O or 12-13. Guessed if omitted."),
]
Scheme = Annotated[
    str | None,
    flag("--scheme NAME", "Without a reference: fix-surface (default) or fix-adsorbate."),
]
Reference = Annotated[
    Path | None,
    flag(
        "--reference RUN",
        "A run of the free adsorbate. Its orbitals make the model independent of the basis.",
    ),
]
Bulk = Annotated[
    Path | None, flag("--bulk RUN", "A run of the bulk metal, to continue the slab without end.")
]
Lateral = Annotated[
    bool | None,
    flag("--lateral/--no-lateral", "Count the neighbouring adsorbates in the bath (default)."),
]
KMesh = Annotated[
    str | None,
    flag("--kmesh MESH", "Γ-centred mesh: 15x15x1, 15x15 or 15. Default: the run's own."),
]
Broadening = Annotated[
    float | None,
    flag(
        "--broadening EV", "Lorentzian half-width in eV. Default: 0.272114, or a saved model's own."
    ),
]
Symmetry = Annotated[
    bool | None, flag("--symmetry/--no-symmetry", "Fold the mesh by the point group (default).")
]
Orbitals = Annotated[
    str | None,
    flag(
        "--orbitals WHICH",
        "Molecular orbitals to keep: all, frontier, indices from 0 (4,5,6) or names (2p).",
    ),
]
FermiEnergy = Annotated[
    float | None, flag("--fermi-energy EV", "The Fermi level in eV, where the files lack it.")
]
Temperature = Annotated[float, flag("--temperature K", "Temperature in K.")]
Window = Annotated[
    tuple[float, float], flag("--window LOW HIGH", "Energy range in eV from the Fermi level.")
]
Output = Annotated[Path | None, flag("--output -o PATH", "Where to write the result.")]
Table = Annotated[Path | None, flag("--table FILE", "Write the numbers to a .csv or .json file.")]
Figure = Annotated[Path | None, flag("--figure FILE", "Draw a .png, .pdf or .svg figure.")]
Json = Annotated[bool, flag("--json", "Print JSON in place of the tables.")]
Masses = Annotated[
    list[str] | None,
    flag("--mass ATOM=AMU", "An isotope: H=D, C=13.003 or 12=2.014. May be repeated."),
]
Excite = Annotated[
    tuple[int, int] | None,
    flag("--excite FROM TO", "Levels of (H_eff, S_eff), from 0. The same one twice fills it."),
]
Spin = Annotated[int | None, flag("--spin 0|1", "Up (default) or down, if polarised.")]
Uncertainty = Annotated[
    bool,
    flag(
        "--uncertainty/--no-uncertainty",
        "Repeat on a few small meshes, for a quick uncertainty (default).",
    ),
]
Points = Annotated[int, flag("--points N", "Evenly spaced points in a table or figure.")]
