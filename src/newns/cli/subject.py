"""Opening the input of `analyze`, `report` and `export`: a run, a model, a landscape or a path."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from newns.analysis.paths import RunsAlongPath
from newns.cli.choices import Choices
from newns.cli.inputs import holds_model, open_model
from newns.cli.options import argument, flag
from newns.errors import InputError, naming, warn
from newns.landscape.landscape import Landscape
from newns.landscape.storage import read_landscape
from newns.loading import holds_landscape, stored_file
from newns.mapping.build import build
from newns.mapping.routes import Run
from newns.model.model import Model

Inputs = Annotated[
    list[Path],
    argument("INPUT...", "A DFT run, a model or a landscape; or runs in order along a path."),
]
Window = Annotated[
    tuple[float, float] | None,
    flag("--window LOW HIGH", "Energy range in eV from the Fermi level. Default: -10 10."),
]


def open_subject(
    paths: list[Path], choices: Choices
) -> tuple[Model | Landscape | list[Model], Run | None]:
    """Return the models, and the run of lowest energy if runs were given."""
    finished = [holds_model(path) for path in paths]
    if len(paths) == 1 and holds_landscape(paths[0]):
        return _saved_landscape(paths[0], choices), None
    if all(finished):
        models = [open_model(path, choices) for path in paths]
        return (models if len(models) > 1 else models[0]), None
    if len(paths) == 1:
        run = choices.open_run(paths[0])
        with naming(paths[0]):
            return build(run, **choices.keywords()), run
    if any(finished):
        raise InputError(
            f"{paths[finished.index(True)]} is a finished model among DFT runs. Give only one kind."
        )
    runs = map(choices.open_run, paths)
    path = RunsAlongPath.of(runs, lone=False, **choices.keywords())
    return path.landscape, path.lowest


def refuse_flags(path: Path, choices: Choices, *allowed: str) -> None:
    """Refuse the flags that a saved landscape cannot follow."""
    for name in choices.given(*allowed):
        raise InputError(
            f"{path}: --{name.replace('_', '-')} cannot change a saved landscape. "
            "Give its DFT runs instead."
        )


def _saved_landscape(path: Path, choices: Choices) -> Landscape:
    landscape = read_landscape(stored_file(path))
    refuse_flags(path, choices, "broadening", "orbitals")
    with naming(path):
        if choices.broadening is not None:
            models = tuple(model.with_broadening(choices.broadening) for model in landscape.models)
            landscape = replace(landscape, models=models)
        if choices.orbitals is not None:
            landscape = landscape.project(choices.orbitals)
    warn(*landscape.warnings)
    return landscape
