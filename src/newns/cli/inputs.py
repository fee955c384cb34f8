"""Turning a path and the shared flags into a calculation or a model."""

from pathlib import Path
from typing import Any

import numpy as np

from newns.cli.choices import Choices
from newns.electronic.adsorbate import select_atoms
from newns.errors import InputError, naming, warn
from newns.loading import is_stored, load
from newns.mapping import pdos_table
from newns.mapping.build import build, model_of
from newns.model.model import Model
from newns.readers.pdos.table import recognizes


def holds_model(path: Path) -> bool:
    """Whether the path is a saved file or a PDOS table, not a DFT run."""
    return is_stored(path) or recognizes(path)


def open_run_or_model(path: Path, choices: Choices) -> tuple[Any, dict[str, Any]]:
    """Return a DFT run with the keywords that build its model, or a finished model with none."""
    if holds_model(path):
        return open_model(path, choices), {}
    return choices.open_run(path), choices.keywords()


def open_model(path: Path, choices: Choices) -> Model:
    """Build a DFT run's model, or open a saved model or a PDOS table, and show its warnings."""
    with naming(path):
        if not holds_model(path):
            return build(choices.open_run(path), **choices.keywords())
        model = _saved_model(path, choices) if is_stored(path) else _table_model(path, choices)
        _refuse_changes(model, choices)
        model = model_of(model, broadening=choices.broadening, orbitals=choices.orbitals)
    warn(*model.warnings)
    return model


def _saved_model(path: Path, choices: Choices) -> Model:
    model = load(path)
    if not isinstance(model, Model):
        raise InputError("it holds a landscape. Give one model or DFT run here.")
    if choices.fermi_energy is not None:
        raise InputError("--fermi-energy cannot change a saved model. Build it again from its run.")
    if choices.orbitals is not None and not (model.recipe.is_whole or model.recipe.reference):
        warn(f"{path} is already projected, so --orbitals chooses among its {model.size} orbitals.")
    return model


def _table_model(path: Path, choices: Choices) -> Model:
    if choices.broadening is None:
        raise InputError(
            "a PDOS table does not say how it was smeared. "
            "Give its Lorentzian half-width in eV with --broadening."
        )
    return pdos_table.read_pdos_table(
        path, broadening=choices.broadening, fermi_energy=choices.fermi_energy
    )


def _refuse_changes(model: Model, choices: Choices) -> None:
    """Accept a flag that a finished model cannot follow only if the model already has it."""
    record = model.recipe.record()
    for name, value in choices.given("broadening", "orbitals", "fermi_energy").items():
        if name == "adsorbate" and model.source is not None:
            same = np.array_equal(select_atoms(model.source.atoms, value), model.source.adsorbate)
        elif name == "kmesh":
            mesh = "x".join(map(str, record.get("kmesh", ())))
            same = value in (mesh, mesh.removesuffix("x1"))
        else:
            same = value == record.get(name)
        if not same:
            raise InputError(f"--{name} cannot change a finished model. Give the DFT run instead.")
