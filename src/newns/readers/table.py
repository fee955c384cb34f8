"""The contract of a reader, and the table of all readers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any, Literal

from ase import Atoms

Takes = Literal["run", "archive", "object"]


@dataclass(frozen=True)
class Reader:
    """One format. `read(source, *, fermi_energy)` opens whatever `recognizes(source)` accepts.

    The source is a program's file or folder ("run"), one file of ours ("archive"), or an "object".
    `structure(path)` gives the atoms alone, where that is possible without the matrices.
    `leads_to` names the reader of a run that is made from this one, and counts in a folder of both.
    """

    name: str
    recognizes: Callable[[Any], bool]
    read: Callable[..., Any]
    takes: Takes = "run"
    structure: Callable[[Path], Atoms] | None = None
    leads_to: str | None = None


def _lazy(module: str, name: str) -> Callable[..., Any]:
    """Import a function at its first call, so that opening an archive loads no other reader."""
    return lambda *args, **keywords: getattr(import_module(f"newns.readers.{module}"), name)(
        *args, **keywords
    )


def _files(name: str, module: str, read: str, takes: Takes = "run") -> Reader:
    return Reader(name, _lazy(module, "recognizes"), _lazy(module, read), takes)


def _objects(package: str, module: str, read: str) -> Reader:
    def recognizes(source: Any) -> bool:
        return any(kind.__module__.partition(".")[0] == package for kind in type(source).__mro__)

    return Reader(package, recognizes, _lazy(module, read), "object")


# Of several readers that recognise a file or an object, the first one counts.
READERS = [
    _files("archive", "archives", "read_packed", "archive"),
    _files("SIESTA", "siesta.run", "read_siesta"),
    _files("FHI-aims", "fhi_aims", "read_fhi_aims"),
    _files("ABACUS", "abacus.run", "read_abacus"),
    _files("Wannier90", "wannier90.run", "read_wannier90"),
    _files("GPAW", "gpaw.run", "read_gpaw"),
    replace(_files("CP2K", "cp2k.run", "read_cp2k"), structure=_lazy("cp2k.run", "read_structure")),
    replace(_files("Quantum ESPRESSO", "qe.run", "read_qe"), leads_to="Wannier90"),
    replace(_files("VASP", "vasp.run", "read_vasp"), leads_to="Wannier90"),
    _objects("pyscf", "pyscf", "read_pyscf"),
    _objects("gpaw", "gpaw.run", "read_gpaw_calculator"),
    _objects("sisl", "sisl_hamiltonian", "read_sisl"),
    Reader(
        "dict", lambda x: isinstance(x, Mapping), _lazy("plain_arrays", "read_arrays"), "object"
    ),
]


def readers_of(source: Any, takes: Takes) -> list[Reader]:
    """Return the readers of one kind that recognise a source."""
    found = [reader for reader in READERS if reader.takes == takes and reader.recognizes(source)]
    return [reader for reader in found if reader.leads_to not in [each.name for each in found]]
