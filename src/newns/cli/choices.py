"""The flags that define a model, which every command that builds one takes as a group."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

from newns.cli import options
from newns.electronic.crystal.half_crystal import semi_infinite
from newns.errors import InputError
from newns.loading import is_stored
from newns.readers.reading import read

Command = Callable[..., None]


@dataclass(frozen=True)
class Choices:
    """None stands for a flag that was not given."""

    adsorbate: options.Adsorbate = None
    reference: options.Reference = None
    bulk: options.Bulk = None
    orbitals: options.Orbitals = None
    scheme: options.Scheme = None
    lateral: options.Lateral = None
    kmesh: options.KMesh = None
    broadening: options.Broadening = None
    symmetry: options.Symmetry = None
    fermi_energy: options.FermiEnergy = None

    def keywords(self, *omitted: str) -> dict[str, Any]:
        """Return the given flags as keywords of `build`, less the `omitted` names."""
        given = self.given("fermi_energy", "bulk", *omitted)
        return {name: self._free if name == "reference" else given[name] for name in given}

    def given(self, *omitted: str) -> dict[str, Any]:
        """Return the flags that were given, as they were typed."""
        names = [field.name for field in fields(self) if field.name not in omitted]
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def open_run(self, path: Path) -> Any:
        """Read a DFT run, and join it to the bulk's if there is one."""
        run = open_calculation(path, self.fermi_energy)
        return run if self.bulk is None else semi_infinite(run, self.bulk_run)

    @functools.cached_property
    def bulk_run(self) -> Any:
        """The run behind --bulk, read once."""
        return self.bulk and open_calculation(self.bulk)

    @functools.cached_property
    def _free(self) -> Any:
        return self.reference and open_calculation(self.reference)


def open_calculation(path: Path, fermi_energy: float | None = None) -> Any:
    """Read a DFT run."""
    if is_stored(path):
        raise InputError(
            f"{path} is a saved model or landscape, but this needs the DFT run. Give that."
        )
    return read(path, fermi_energy=fermi_energy)


def with_groups(*omitted: str) -> Callable[[Command], Command]:
    """Show Typer a flag for each field of a command's `Choices` and `Outputs`, less `omitted`."""

    def decorate(function: Command) -> Command:
        own = inspect.signature(function).parameters
        groups = {
            name: [
                field.replace(kind=field.KEYWORD_ONLY)
                for field in inspect.signature(parameter.annotation).parameters.values()
                if field.name not in omitted
            ]
            for name, parameter in own.items()
            if isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation)
        }

        @functools.wraps(function)
        def command(**given: Any) -> None:
            for name, flags in groups.items():
                given[name] = own[name].annotation(**{f.name: given.pop(f.name) for f in flags})
            function(**given)

        parameters = [each for name in own for each in groups.get(name, [own[name]])]
        command.__dict__["__signature__"] = inspect.Signature(parameters)
        command.__annotations__ = {each.name: each.annotation for each in parameters}
        return command

    return decorate
