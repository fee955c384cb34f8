"""The flags that define a model, which every command that builds one takes as a group."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

from newns.cli import options

Command = Callable[..., None]


@dataclass(frozen=True)
class Choices:
    """None stands for a flag that was not given."""

    adsorbate: options.Adsorbate = None
    orbitals: options.Orbitals = None
    scheme: options.Scheme = None
    lateral: options.Lateral = None
    kmesh: options.KMesh = None
    broadening: options.Broadening = None
    symmetry: options.Symmetry = None
    fermi_energy: options.FermiEnergy = None

    def keywords(self, *omitted: str) -> dict[str, Any]:
        """Return the given flags as keywords of `build`, less the `omitted` names."""
        names = {field.name for field in fields(self)} - {"fermi_energy", *omitted}
        return {name: value for name in names if (value := getattr(self, name)) is not None}


def with_choices(*omitted: str) -> Callable[[Command], Command]:
    """Show Typer a flag for each field of `Choices`, in place of a command's `choices`."""
    flags = [
        parameter.replace(kind=parameter.KEYWORD_ONLY)
        for parameter in inspect.signature(Choices).parameters.values()
        if parameter.name not in omitted
    ]

    def decorate(function: Command) -> Command:
        @functools.wraps(function)
        def command(**given: Any) -> None:
            function(
                choices=Choices(**{flag.name: given.pop(flag.name) for flag in flags}), **given
            )

        parameters = [
            each
            for parameter in inspect.signature(function).parameters.values()
            for each in (flags if parameter.name == "choices" else [parameter])
        ]
        command.__dict__["__signature__"] = inspect.Signature(parameters)
        command.__annotations__ = {each.name: each.annotation for each in parameters}
        return command

    return decorate
