"""What the log of a CP2K run says: structure, basis, k-points, energies and cells."""

import re
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers
from ase.geometry import cellpar_to_cell
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from newns.arrays import IntArray, RealArray
from newns.errors import InputError
from newns.files import read_text
from newns.readers.cp2k import advice
from newns.readers.cp2k.basis import Shell, read_shells
from newns.readers.folders import companion
from newns.readers.method import method_of
from newns.units import BOHR, HARTREE

_NUMBER = r"[-+]?\d*\.\d+(?:[Ee][-+]?\d+)?"
_LENGTH_UNITS = {"angstrom": 1.0, "bohr": BOHR, "nm": 10.0, "pm": 0.01}
_SMEARING_TERM = "(?:Electronic entropic energy|Smearing free energy correction):"
_KIND = r"(?m)^ +(\d+)\. Atomic kind: .*Number of atoms:.*$"
_FORCE_UNITS = {"a.u.": HARTREE / BOHR, "hartree/bohr": HARTREE / BOHR, "ev/angstrom": 1.0}


class Log:
    """The last run in a CP2K log. A getter refuses, with the remedy, what was not printed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        # CP2K appends to an existing log, and each run overwrites the matrices of the last.
        last_run = read_text(path).rpartition("PROGRAM STARTED AT")[2]
        # One blank before each line and none after it, and no empty lines, however it was saved.
        lines = (line.strip() for line in last_run.replace("\t", " ").split("\n"))
        self.text = "".join(f" {line}\n" for line in lines if line)

    def _last(self, pattern: str) -> str | None:
        found = re.findall(pattern, self.text, re.MULTILINE)
        return str(found[-1]) if found else None

    def _energy(self, label: str) -> float | None:
        value = self._last(rf"^ +{label} +(\S+) *$")
        if value is None:
            return None
        if not re.fullmatch(_NUMBER, value):
            raise InputError(f"{self.path} gives an energy as {value!r}. Run CP2K again.")
        return float(value) * HARTREE

    def _lacks(self, what: str, lines: str) -> InputError:
        return InputError(f"{self.path} does not print {what}. {lines}")

    @property
    def started(self) -> str:
        """The time at which the run began, as text that sorts by time."""
        return self.text.partition("\n")[0].strip()

    @property
    def version(self) -> str:
        """The program's name and version."""
        return "CP2K " + (self._last(r"^ CP2K\| version string: +CP2K version (\S+)") or "")

    @property
    def project(self) -> str:
        """The name that starts the run's files."""
        return self._last(r"^ GLOBAL\| Project name +(.*?) *$") or ""

    @cached_property
    def input(self) -> str:
        """The run's input file if it is still there, in upper case and without comments."""
        name = self._last(r"^ CP2K\| Input file name +(.*)")
        path = companion(self.path.parent, Path(name).name) if name else None
        return re.sub(r"[!#].*", "", read_text(path)).upper() if path else ""

    def keyword(self, names: str) -> str | None:
        """Return the value of a keyword of the input: "" if it stands alone, None if absent."""
        found = re.search(rf"(?m)^[ \t]*(?:{names})(?:[ \t]+(\S*)|$)", self.input)
        return (found[1] or "") if found else None

    @property
    def spins(self) -> int | None:
        """The number of spin channels, if the print level shows it."""
        if count := self._last(r"^ DFT\| Number of spin states +(\d)"):
            return int(count)
        if "Number of electrons:" not in self.text:
            return None
        return 2 if re.search(r"^ Spin 2 *$", self.text, re.MULTILINE) else 1

    def require_success(self) -> None:
        """Refuse a run that aborted, is unfinished, or whose last SCF did not converge."""
        verdicts = re.findall(
            r"SCF run (?:NOT )?converged|outer SCF loop (?:converged|FAILED)|Leaving inner SCF",
            self.text,
        )
        if verdicts and re.search("NOT|FAILED", verdicts[-1]):
            raise InputError(
                f"The SCF in {self.path} did not converge. Raise MAX_SCF or lower the mixing's "
                "ALPHA, and run it again from its restart file (SCF_GUESS RESTART)."
            )
        if "[ABORT]" in self.text:
            raise InputError(f"CP2K aborted in {self.path}: {abort_reason(self.text)}")
        if "PROGRAM ENDED AT" not in self.text:
            raise InputError(
                f"The last run in {self.path} has not finished, or the log is cut off. "
                "Wait for it, or run it again from its restart file."
            )
        if not verdicts:
            raise self._lacks("whether the SCF converged", advice.PRINT_LEVEL)
        if "Leaving inner SCF" in verdicts[-1]:
            raise InputError(f"The SCF in {self.path} stopped before it converged. Run it again.")

    def cell(self) -> tuple[RealArray, list[bool]]:
        """Return the last cell (rows, Å) and its periodic directions."""
        rows = re.findall(
            r"^ CELL\| Vector [abc] \[(\w+)\]:(.*)\|[abc]\| = +(\S+)", self.text, re.M
        )
        angles = re.findall(rf"^ CELL\| Angle .*: +({_NUMBER})", self.text, re.MULTILINE)
        if len(rows) < 3 or len(angles) < 3:
            raise self._lacks("the cell", advice.PRINT_LEVEL)
        unit = self._length_unit(rows[-1][0])
        printed = np.array([re.findall(_NUMBER, row[1]) for row in rows[-3:]], dtype=float)
        exact = cellpar_to_cell([float(row[2]) for row in rows[-3:]] + [*map(float, angles[-3:])])
        axes = self._last(r"^ CELL\| Periodicity +(\w+)") or "XYZ"
        return unit * _orient(exact, printed), [axis in axes for axis in "XYZ"]

    def _length_unit(self, name: str) -> float:
        if name.lower() not in _LENGTH_UNITS:
            raise InputError(f"{self.path} prints lengths in {name}. Print them in angstrom.")
        return _LENGTH_UNITS[name.lower()]

    def structure(self) -> tuple[Atoms, IntArray]:
        """Return the starting structure in the last cell, and each atom's kind (from 1).

        A ghost atom has orbitals but no nucleus, so it gets the symbol X.
        """
        table = re.search(
            r"MODULE QUICKSTEP: +ATOMIC COORDINATES IN (\w+)\s+Atom +Kind.*\s*\n"
            r"((?: +\d+ +\d+ +[A-Za-z]+ +\d+ .*\n)+)",
            self.text,
        )
        if table is None:
            raise self._lacks("the atoms", advice.PRINT_LEVEL)
        rows = table[2].splitlines()
        numbers = [re.findall(_NUMBER, row) for row in rows]
        count = self._last(r"- Atoms: +(\d+)")
        if any(len(row) != 5 for row in numbers) or (count and int(count) != len(rows)):
            raise InputError(f"The table of atoms in {self.path} is damaged. Run CP2K again.")
        values = np.array(numbers, dtype=float)
        elements = [row.split()[2].capitalize() for row in rows]
        symbols = [
            element if charge > 0 and element in atomic_numbers else "X"
            for element, charge in zip(elements, values[:, 3], strict=True)
        ]
        cell, periodic = self.cell()
        atoms = Atoms(symbols, values[:, :3] * self._length_unit(table[1]), cell=cell, pbc=periodic)
        # Isotopes matter for friction; CP2K's own default masses differ from ASE's by rounding.
        isotope = (np.abs(values[:, 4] / atoms.get_masses() - 1) > 2e-3) & (atoms.numbers > 0)
        if isotope.any():
            atoms.set_masses(np.where(isotope, values[:, 4], atoms.get_masses()))
        return atoms, np.array([int(row.split()[1]) for row in rows])

    @property
    def _kinds(self) -> dict[int, str]:
        parts = re.split(_KIND, self.text)
        return dict(zip(map(int, parts[1::2]), parts[2::2], strict=True))

    def shells(self) -> dict[int, list[Shell]]:
        """Return the orbital basis of each kind, in the order of the matrices."""
        shells = {kind: read_shells(part) for kind, part in self._kinds.items()}
        if not any(shells.values()):
            raise self._lacks("the basis set", advice.PRINT_LEVEL)
        return shells

    @property
    def orbital_count(self) -> int | None:
        """The size of the matrices."""
        count = self._last(r"^ Number of orbital functions: +(\d+)")
        return int(count) if count else None

    @property
    def overlap_cutoff(self) -> float:
        """The value below which CP2K took a basis function to be zero, or a bound on it."""
        return float(self._last(rf"eps_pgf_orb: +({_NUMBER})") or 1e-3)

    def kpoints(self) -> tuple[RealArray, RealArray] | None:
        """Return the fractional k-points and their weights, or None if none are listed."""
        rows = re.findall(rf"^ BRILLOUIN\| +[\d*]+((?: +{_NUMBER}){{4}}) *$", self.text, re.M)
        if rows:
            table = np.array([row.split() for row in rows], dtype=float)
            return table[:, 1:], table[:, 0] / table[:, 0].sum()
        if "Gamma-point calculation" in self.text:
            return np.zeros((1, 3)), np.ones(1)
        return None

    def required_kpoints(self) -> RealArray:
        """Return the k-points, without which files for each k cannot be used."""
        if (listed := self.kpoints()) is None:
            raise self._lacks("the k-points", advice.PRINT_LEVEL)
        return listed[0]

    @property
    def grid(self) -> tuple[int, int, int] | None:
        """The size of the k-mesh, unless the k-points were listed by hand."""
        sizes = re.search(r"^ BRILLOUIN\| K-Point grid +(\d+) +(\d+) +(\d+)", self.text, re.M)
        return (int(sizes[1]), int(sizes[2]), int(sizes[3])) if sizes else None

    def translations(self, matrix: str) -> IntArray | None:
        """Return the cell of each real-space file of ``matrix`` ("KS" or "S"), in order."""
        tables = re.findall(
            rf"^ +{matrix} CSR write\| *([\d*]+) periodic images\s+Number +X +Y +Z *\n"
            r"((?: +[\d*]+(?: +-?\d+){3} *\n)*)",
            self.text,
            re.MULTILINE,
        )
        if not tables:
            return None
        count, rows = tables[-1]
        # The index column overflows to *** past 999, so rows are counted instead.
        cells = np.array([row.split()[1:] for row in rows.splitlines()], dtype=int)
        if len(cells) == 0 or (count.isdigit() and int(count) != len(cells)):
            raise InputError(
                f"{self.path} announces {count} cells but lists {len(cells)}. Run CP2K again."
            )
        return cells

    @property
    def smeared(self) -> bool:
        """Whether the occupations are fractional."""
        return bool(re.search(f"Smear method:|{_SMEARING_TERM}", self.text))

    @property
    def fermi_energy(self) -> float | None:
        """The chemical potential of a smeared run, in eV."""
        return self._energy("Fermi energy:") if self.smeared else None

    @property
    def free_energy(self) -> float | None:
        """The energy that CP2K minimises, E − TS, in eV."""
        final = self._energy(
            r"ENERGY\| Total FORCE_EVAL \( *QS *\) energy [(\[](?:a\.u\.|hartree)[)\]]:?"
        )
        return final if final is not None else self._energy("Total energy:")

    @property
    def total_energy(self) -> float | None:
        """The energy extrapolated to zero smearing, E − TS/2, in eV."""
        free = self.free_energy
        if free is None:
            return None
        # Methfessel–Paxton and cold smearing have no second-order error to remove.
        method = self._last(r"Smear method: +(\w+)") or self.input
        if re.search("METHFESSEL|MARZARI", method):
            return free
        return free - 0.5 * (self._energy(_SMEARING_TERM) or 0.0)

    def forces(self, atoms: int) -> RealArray | None:
        """Return the forces in eV/Å, if they were printed after the last energy."""
        table = re.search(
            r"(?:ATOMIC FORCES in|FORCES\| Atomic forces) \[(\S+)\]\n.*\n"
            + rf"((?:.*\n){{{atoms}}})",
            self.text.rpartition("ENERGY| Total FORCE_EVAL")[2],
        )
        if table is None or table[1].lower() not in _FORCE_UNITS:
            return None
        rows = [re.findall(_NUMBER, row)[:3] for row in table[2].splitlines()]
        if any(len(row) != 3 for row in rows):  # a huge force overflows its column
            return None
        return np.asarray(_FORCE_UNITS[table[1].lower()] * np.array(rows, dtype=float))

    @property
    def method(self) -> dict[str, Any]:
        """The names of the functional, the basis and the pseudopotentials."""
        # Only the citation tells the kinds of PBE apart.
        heading = r"(?m)^ FUNCTIONAL\| ([A-Z][A-Z0-9_]*):\n(?: FUNCTIONAL\| (revPBE|PBEsol),)?"
        parts = [kind or name for name, kind in re.findall(heading, self.text)]
        if fraction := self._last(r"^ HFX_INFO\| FRACTION: +(\S+)"):
            parts.append(f"{float(fraction):g} HF")
        if "vdW POTENTIAL|" in self.text:
            parts.append("vdW")
        bases = re.findall(r"Atomic kind: (\S+) .*\n +Orbital Basis Set +(\S+)", self.text)
        (atoms, of_atoms), kinds = self.structure(), self._kinds
        potentials = {
            symbol: found[1]
            for symbol, kind in dict(zip(atoms.symbols, of_atoms, strict=True)).items()
            if (found := re.search(r"Potential information for +(\S+)", kinds.get(kind, "")))
        }
        return method_of(" + ".join(dict.fromkeys(parts)), dict(bases), potentials)

    def electrons(self, spins: int) -> list[int]:
        """Return the valence electrons with which each spin started, if they were printed."""
        counts = re.findall(r"Number of electrons: +(\d+)\n Number of occupied", self.text)
        return [*map(int, counts[-spins:])]

    @property
    def step(self) -> int | None:
        """The last step of an optimisation or of MD; None if the atoms did not move."""
        run_type = self._last(r"^ GLOBAL\| Run type +(\w+)") or "ENERGY"
        if run_type in ("ENERGY", "ENERGY_FORCE", "WAVEFUNCTION_OPTIMIZATION", "WFN_OPT"):
            return None
        step = self._last(
            r"(?:Informations? at step =|(?:MD|OPT)\| Step number|STEP NUMBER +=) +(\d+)"
        )
        if step is None:
            raise InputError(
                f"{self.path} is a {run_type} run, and does not say which geometry its matrices "
                f"belong to. {advice.SINGLE_POINT}"
            )
        return int(step)


def abort_reason(text: str) -> str:
    """Return the message that CP2K draws beside its figure when it aborts."""
    box = text.rpartition("[ABORT]")
    lines = (box[0].rpartition("*" * 70)[2] + "[ABORT]" + box[2].partition("*" * 70)[0]).split("\n")
    return " ".join(" ".join(line[10:].rstrip(" *") for line in lines).split())


def _orient(exact: RealArray, printed: RealArray) -> RealArray:
    """Turn the cell made from lengths and angles (6 decimals) onto the vectors (3 decimals)."""
    if np.linalg.det(printed) < 0:
        exact = exact * [1, 1, -1]
    # A component printed as zero is almost always exactly zero, which fixes the orientation.
    weight = np.where(printed == 0, 1e3, 1.0)
    rough = Rotation.align_vectors(printed, exact)[0].apply(exact)
    turn = least_squares(
        lambda angle: (weight * (Rotation.from_rotvec(angle).apply(rough) - printed)).ravel(),
        np.zeros(3),
    ).x
    cell = Rotation.from_rotvec(turn).apply(rough)
    return np.where(np.abs(cell) < 1e-6, 0.0, cell)
