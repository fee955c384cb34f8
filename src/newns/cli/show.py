"""`newns show`."""

from typing import Annotated

import typer

from newns.cli import options
from newns.cli.inputs import Choices, check_outputs, open_model
from newns.cli.printing import note, print_json
from newns.cli.summary import model_record, model_title, print_model
from newns.io.tables import write_table
from newns.report.figure import save_figure
from newns.report.spectra import Spectra, energy_grid


def command(
    source: options.RunOrModel,
    table: options.Table = None,
    figure: options.Figure = None,
    window: options.Window = (-10.0, 10.0),
    points: Annotated[
        int, typer.Option("--points", metavar="N", help="Energies in the window.")
    ] = 1001,
    adsorbate: options.Adsorbate = None,
    orbitals: options.Orbitals = None,
    scheme: options.Scheme = None,
    lateral: options.Lateral = None,
    kmesh: options.KMesh = None,
    broadening: options.Broadening = None,
    symmetry: options.Symmetry = None,
    fermi_energy: options.FermiEnergy = None,
    json: options.Json = False,
) -> None:
    """Print a model, and write Δ(E), Λ(E), PDOS(E) and η(E) as a table or a figure.

    \b
    Example:
      newns show model.h5 --window -8 4 --table delta.csv --figure delta.png
    """
    check_outputs(table, figure)
    energies = energy_grid(window, points)
    choices = Choices(
        adsorbate, scheme, lateral, kmesh, broadening, symmetry, orbitals, fermi_energy
    )
    model = open_model(source, choices)
    if json:
        print_json(model_record(model))
    else:
        print_model(model)
    if table or figure:
        spectra = Spectra.of(model, energies)
    if table:
        write_table(table, spectra.columns(), model_record(model))
        note(f"Wrote {table}")
    if figure:
        save_figure(spectra.figure(model_title(model)), figure)
        note(f"Wrote {figure}")
