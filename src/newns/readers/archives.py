"""The `.npz` archive of a run, which may be gzipped."""

from dataclasses import replace
from pathlib import Path

from newns.electronic.archive import read_archive
from newns.electronic.bands import Bands
from newns.electronic.calculation import Calculation
from newns.readers.folders import head, plain_name, unpacked
from newns.readers.foreign import foreign_format


def recognizes(path: Path) -> bool:
    """Whether this file is named as an archive, or is a zip file of no other known kind."""
    name = plain_name(path).lower()
    return name.endswith(".npz") or (head(path, 4) == b"PK\x03\x04" and not foreign_format(path))


def read_packed(path: Path, *, fermi_energy: float | None = None) -> Calculation | Bands:
    """Open an archive."""
    with unpacked(path) as plain:
        run = read_archive(plain, fermi_energy)
    return run if plain == path else replace(run, origin={**run.origin, "path": str(path)})
