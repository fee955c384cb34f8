"""PySCF as a scan's engine, for molecules."""

import re
import warnings
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from ase import Atoms

from newns.electronic.calculation import Calculation
from newns.errors import InputError
from newns.keys import Table
from newns.readers.reading import read_calculation
from newns.scan.engines.engine import LOG, RESTART, Attempt, Point, rounded
from newns.scan.engines.guard import AbandonedError

# PySCF evaluates a basis that is given as text, so only names may pass.
_NAME = re.compile(r"\w[\w +*(),.-]*", re.ASCII)


@dataclass(frozen=True)
class Pyscf:
    """The settings of a Kohn–Sham run, under PySCF's own names."""

    KEYS: ClassVar[tuple[str, ...]] = ("basis", "xc", "pseudo", "ecp", "charge", "max_cycle")
    GIVES_MATRICES: ClassVar[bool] = True
    basis: str
    xc: str = "pbe"
    pseudo: str | None = None
    ecp: str | None = None
    charge: int = 0
    max_cycle: int = 100

    @classmethod
    def from_table(cls, table: Table, structure: Atoms) -> "Pyscf":
        """Read the engine's keys of [dft]."""
        if structure.pbc.any():
            raise InputError('the PySCF engine is for molecules. Use engine = "cp2k" for a cell.')
        for key in ("basis", "xc", "pseudo", "ecp"):
            if key in table and not _NAME.fullmatch(table.get(key, str)):
                raise table.wrong(key, "a name that PySCF knows")
        if table.get("max_cycle", int, cls.max_cycle) < 1:
            raise table.wrong("max_cycle", "at least 1")
        return cls(
            table.get("basis", str),
            table.get("xc", str, cls.xc),
            table.optional("pseudo", str),
            table.optional("ecp", str),
            table.get("charge", int, cls.charge),
            table.get("max_cycle", int, cls.max_cycle),
        )

    def fingerprint(self, point: Point) -> str:
        """Return the settings, but for the number of cycles, and the geometry."""
        geometry = [*point.atoms.symbols], rounded(point.atoms.positions).tolist()
        settings = astuple(replace(self, max_cycle=0))
        return repr(("pyscf", settings, self.spins(point), self._unpaired(point), geometry)).lower()

    def _charge(self, point: Point) -> int:
        return 0 if point.isolated else self.charge

    def _unpaired(self, point: Point) -> int:
        odd = int(point.atoms.numbers.sum() - self._charge(point)) % 2
        return odd if point.unpaired is None or not point.polarised else point.unpaired

    def spins(self, point: Point) -> int:
        """Return 2 if the point asks for polarisation or has unpaired electrons."""
        return 2 if point.polarised or self._unpaired(point) else 1

    def family(self, point: Point) -> Hashable:
        """Return the atoms and the spins."""
        return point.atoms.numbers.tobytes(), self.spins(point), point.isolated

    def _mean_field(self, point: Point) -> Any:
        if find_spec("pyscf") is None:
            raise InputError("PySCF is not installed. Run: pip install pyscf")
        from pyscf import dft, gto

        atoms = list(zip(point.atoms.symbols, rounded(point.atoms.positions), strict=True))
        shells = {"basis": self.basis, "pseudo": self.pseudo, "ecp": self.ecp}
        state = {"charge": self._charge(point), "spin": self._unpaired(point)}
        try:
            with warnings.catch_warnings(action="ignore"):
                mol = gto.M(atom=atoms, verbose=0, parse_arg=False, **shells, **state)
            dft.libxc.parse_xc(self.xc)
        except (RuntimeError, LookupError, ValueError, AssertionError, OSError) as error:
            reason = " ".join(str(error).split()).strip("'\"")
            raise InputError(
                f"PySCF cannot set up {point.label} with basis {self.basis!r} and xc {self.xc!r}: "
                f"{reason}. Correct [dft]."
            ) from None
        kind = dft.UKS if self.spins(point) == 2 else dft.RKS
        return kind(mol, xc=self.xc).set(max_cycle=self.max_cycle, conv_tol=1e-10, chkfile=None)

    def check(self, point: Point, scratch: Path) -> None:
        """Build the molecule, which loads its basis."""
        self._mean_field(point)

    def write(self, point: Point, folder: Path) -> str:
        """Refuse: PySCF has no input file."""
        raise InputError("PySCF has no input files to write. Run the scan without --write.")

    def compute(self, point: Point, attempt: Attempt) -> Calculation:
        """Run the SCF in this process, from a neighbour's density matrix if there is one."""
        mean_field = self._mean_field(point)
        from pyscf import lib

        def stop_if_abandoned(_: object) -> None:
            if attempt.abandoned():
                raise AbandonedError

        with (
            (attempt.folder / LOG).open("w", encoding="utf-8") as log,
            lib.with_omp_threads(attempt.threads),
        ):
            mean_field.set(stdout=log, verbose=4, callback=stop_if_abandoned)
            mean_field.kernel(_first_density(attempt))
            calc = read_calculation(
                _with_forces(mean_field) if mean_field.converged else mean_field
            )
        with (attempt.folder / RESTART).open("wb") as file:
            np.save(file, np.asarray(mean_field.make_rdm1()))
        return calc

    def recover(self, attempt: Attempt) -> Calculation | None:
        """Return None: a result that was not packed went with its process."""
        return None

    def examine(self, point: Point, run: Path) -> tuple[list[str], Path | None]:
        """Return nothing: PySCF leaves no files to compare."""
        return [], None


def _with_forces(mean_field: Any) -> Any:
    """Return the gradients. The grid moves with the atoms, and its response is part of a force."""
    return mean_field.nuc_grad_method().run(grid_response=True)


def _first_density(attempt: Attempt) -> Any:
    for path in attempt.restarts:
        with suppress(OSError, ValueError, EOFError):
            return np.load(path, allow_pickle=False)
    return None
