"""`newns show`."""

from functools import cache

from newns.cli import options
from newns.cli.choices import Choices, with_groups
from newns.cli.inputs import open_model
from newns.cli.outputs import Outputs
from newns.cli.summary import model_record, model_title, print_model
from newns.report.spectra import Spectra, energy_grid


@with_groups()
def command(
    source: options.RunOrModel,
    window: options.Window = (-10.0, 10.0),
    points: options.Points = 1001,
    *,
    choices: Choices,
    out: Outputs,
) -> None:
    """Print a model, and write Δ(E), Λ(E), PDOS(E) and η(E) as a table or a figure.

    \b
    Example:
      newns show model.h5 --window -8 4 --table delta.csv --figure delta.png
    """
    out.check([source])
    energies = energy_grid(window, points)
    model = open_model(source, choices)
    spectra = cache(lambda: Spectra.of(model, energies))
    out.present(
        model_record(model),
        lambda: print_model(model),
        lambda: spectra().columns(),
        lambda: spectra().figure(model_title(model)),
    )
