"""Any other program: its inputs are written, and the user runs them."""

from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import ase.io
from ase import Atoms
from ase.io.formats import ioformats

from newns.errors import InputError
from newns.files import atomic_write
from newns.keys import Table
from newns.scan.engines.engine import Attempt, Point, Run, geometry_lines
from newns.scan.engines.program import copy_files, digest

_FILE_NAMES = {"aims": "geometry.in", "vasp": "POSCAR", "extxyz": "structure.xyz"}
_NOT_RUN = (
    'engine = "other" starts no program. Write the inputs with --write FOLDER, run them, and '
    "then give --adopt FOLDER."
)


@dataclass(frozen=True)
class Other:
    """A structure format of ASE, and the files that every run gets a copy of."""

    KEYS: ClassVar[tuple[str, ...]] = ("format", "files")
    GIVES_MATRICES: ClassVar[bool] = True
    format: str
    files: dict[str, Path]

    @classmethod
    def from_table(cls, table: Table, structure: Atoms) -> "Other":
        """Read the engine's keys of [dft]."""
        name = table.get("format", str, "extxyz").strip().lower()
        if name not in ioformats or not ioformats[name].can_write:
            raise table.wrong("format", 'one that ASE writes, such as "aims" or "extxyz"')
        paths = [table.resolve(each) for each in table.texts("files")]
        if not all(path.is_file() for path in paths):
            raise table.wrong("files", "files, not folders")
        return cls(name, {path.name: path.resolve() for path in paths})

    def fingerprint(self, point: Point) -> str:
        """Return the files' contents and the geometry."""
        atoms = point.atoms
        geometry = [*atoms.symbols], geometry_lines(atoms.positions), geometry_lines(atoms.cell[:])
        return repr(("other", [*map(digest, self.files.values())], self.spins(point), geometry))

    def spins(self, point: Point) -> int:
        """Return 2 if the scan file says that the point is polarised."""
        return 2 if point.polarised else 1

    def family(self, point: Point) -> Hashable:
        """Return the same for all points: none is restarted."""
        return None

    def check(self, point: Point, scratch: Path) -> None:
        """Refuse: there is no program to start."""
        raise InputError(_NOT_RUN)

    def write(self, point: Point, folder: Path) -> str:
        """Write the structure beside copies of the files."""
        copy_files(self.files, folder)
        atoms = Atoms(point.atoms.symbols, point.atoms.positions, cell=point.atoms.cell)
        atoms.pbc = point.atoms.pbc
        if point.polarised:
            atoms.set_initial_magnetic_moments(point.atoms.get_initial_magnetic_moments())
        name = _FILE_NAMES.get(self.format, f"structure.{self.format}")
        with atomic_write(folder / name) as scratch:
            try:
                ase.io.write(scratch, atoms, self.format)
            except Exception as error:  # each of ASE's writers fails in its own way
                raise InputError(
                    f"ASE cannot write the format {self.format!r} ({error}). Choose another."
                ) from None
        return f"your program, on {name}"

    def compute(self, point: Point, attempt: Attempt) -> Run:
        """Refuse: there is no program to start."""
        raise InputError(_NOT_RUN)

    def recover(self, attempt: Attempt) -> Run | None:
        """Return None: nothing was started."""
        return None

    def examine(self, point: Point, run: Path) -> tuple[list[str], Path | None]:
        """Return nothing: the program's settings are not known."""
        return [], None
