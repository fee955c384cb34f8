"""FHI-aims: the real-space matrices of `output_rs_matrices`."""

import io
import re
from pathlib import Path

import numpy as np
from ase import Atoms

from newns.arrays import RealArray
from newns.electronic.calculation import Calculation, Mesh
from newns.errors import InputError, naming, warn
from newns.files import read_bytes, read_text
from newns.readers.bonds import checked, wrap_shifts
from newns.readers.elements import Elements, cell_keys
from newns.readers.fermi import one_fermi_level
from newns.readers.folders import (
    MAX_RUN_BYTES,
    companion,
    folder_of,
    matching,
    plain_name,
    starts_with_text,
)
from newns.readers.method import method_of
from newns.readers.parsing import (
    NUMBER,
    damaged,
    element_of,
    integers,
    last_number,
    last_vectors,
    no_fermi_level,
    numbers,
    parsing,
    spin_orbit,
    unconverged,
    unfinished,
)
from newns.readers.printed import Levels, check_levels
from newns.readers.shells import FHI_AIMS, shells_of
from newns.units import HARTREE

_OUTPUT = r"rs_(indices|overlap|hamiltonian(_up|_dn|_down)?)\.(out|h5)|basis-indices\.out"
_BANNER = "Invoking FHI-aims"
_MOVING = r"(?im)^[ \t]*(relax_geometry[ \t]+(?!none)\w|MD_run|MD_schedule)"
_MOVED = r"Updated atomic structure|Final atomic structure|as used in the preceding time step"
_ADVICE = "Run with `output_rs_matrices plain` in control.in, and keep all the run's files."


def recognizes(path: Path) -> bool:
    """Whether this is one of an FHI-aims run's files, or a folder that holds some."""
    names = rf"{_OUTPUT}|control\.in"
    if path.is_dir():
        return bool(matching(path, names))
    return bool(re.fullmatch(rf"{names}|geometry\.in", plain_name(path))) or _is_log(path)


def _is_log(path: Path) -> bool:
    return starts_with_text(path, _BANNER.encode())


def read_fhi_aims(path: Path, *, fermi_energy: float | None = None) -> Calculation:
    """Read a run from its folder or any of its files."""
    folder = folder_of(path)
    control_path = companion(folder, "control.in")
    log_path, log = _log(path)
    # The log repeats control.in as it was for this run.
    repeated = re.search(r"(?m)^[ \t]*xc\s", log)
    control = log if repeated or not control_path else read_text(control_path)
    with parsing(log_path or folder):
        notes = _check_relativity(control)
        log = re.split(r"(?i)starting second variational soc", log)[0]
        if fermi_energy is None:
            fermi_energy = _fermi_level(log, notes)
        kmesh, printed = _kmesh(log + control), _printed_levels(log)
        functional = re.search(r"(?m)^[ \t]*xc[ \t]+([^#\n]*[^#\s])", control)
        method = method_of(functional[1] if functional else None, None)
    atoms = _structure(folder, log, control)
    basis = _needed(folder, "basis-indices.out")
    with parsing(basis):
        orbitals, order, signs = FHI_AIMS.standardize(_shells(read_text(basis), len(atoms)))
    elements = _elements(folder, len(orbitals), _matrix_files(folder)).relabelled(order, signs)
    version = re.search(r"(?:FHI-aims version +:|  Version) +(\S+)", log)
    program = f"FHI-aims {version[1]}" if version else "FHI-aims"
    with naming(folder):
        if elements.keys.any():
            elements = elements.moved(-wrap_shifts(atoms, orbitals.atom, elements)[orbitals.atom])
        *hamiltonian, overlap = elements.matrices()
        calc = Calculation(
            atoms,
            orbitals,
            tuple(hamiltonian),
            overlap,
            fermi_energy,
            total_energy=_total_energy(log, control),
            kmesh=kmesh if atoms.pbc.any() else (1, 1, 1),
            electrons=last_number(r"Formal number of electrons \(from input files\) :", log),
            origin={"program": program, "path": str(folder), **method},
            notes=tuple(notes),
            forces=last_vectors("Total atomic forces", _last_cycle(log), len(atoms)),
        )
        checked(calc, "geometry.in")
        remedy = "Run a single point with a semilocal functional, in a folder of its own."
        check_levels(calc, printed, "the log", remedy)
        return calc


def _check_relativity(control: str) -> list[str]:
    """Refuse self-consistent spin–orbit coupling. Returns a note if it was added afterwards."""
    if found := re.search(r"(?im)^[ \t]*(relativistic +[xq][24]c\b|spin +non.?collinear)", control):
        raise spin_orbit(found[1])
    if not re.search(r"(?im)^[ \t]*include_spin_orbit", control):
        return []
    warn(
        "spin–orbit coupling is not supported. FHI-aims adds it (include_spin_orbit) after the "
        "SCF cycle, so the matrices do not hold it, and the model is scalar-relativistic."
    )
    return ["The matrices are those before include_spin_orbit."]


def _needed(folder: Path, *names: str) -> Path:
    if found := companion(folder, *names):
        return found
    raise InputError(f"{folder}: this FHI-aims run has no {names[0]}. {_ADVICE}")


def _matrix_files(folder: Path) -> list[Path]:
    """Return the files of H for each spin, then that of S."""
    stems = [["hamiltonian"], ["overlap"]]
    if matching(folder, r"rs_hamiltonian_(up|dn|down)\.(out|h5)"):
        if matching(folder, r"rs_hamiltonian\.(out|h5)"):
            raise InputError(
                f"{folder} holds 2 runs: rs_hamiltonian of a restricted one and "
                "rs_hamiltonian_up or _dn of a polarised one. Remove the older files."
            )
        stems = [["hamiltonian_up"], ["hamiltonian_dn", "hamiltonian_down"], ["overlap"]]
    return [
        _needed(folder, *(f"rs_{stem}.{suffix}" for stem in names for suffix in ("out", "h5")))
        for names in stems
    ]


def _log(path: Path) -> tuple[Path | None, str]:
    """Return the last run in the given log, or in the folder's newest, which wrote the matrices."""
    logs = [path] if path.is_file() and _is_log(path) else []
    logs = logs or [*filter(_is_log, matching(folder_of(path), r"(?!rs_).*"))]
    if not logs:
        return None, ""
    newest = max(logs, key=lambda log: log.stat().st_mtime)
    text = read_text(newest).rpartition(_BANNER)[2]
    failures = re.finditer(r"(?i)(scf|self-consistency) cycle (did )?not converge", text)
    if any(failure.start() > text.rfind("cycle converged") for failure in failures):
        raise unconverged(newest)
    if "Have a nice day" not in text:
        raise unfinished(newest)
    return newest, text


def _last_cycle(log: str) -> str:
    return log.rpartition("Begin self-consistency iteration")[2]


def _total_energy(log: str, control: str) -> float | None:
    """Return the energy at zero smearing. Cold smearing's free energy needs no correction."""
    cold = re.search(r"(?im)^[ \t]*occupation_type\s+cold", control)
    name = "Electronic free energy" if cold else "Total energy corrected"
    return last_number(rf"\| {name} +:", log.rpartition("in a compact form")[2]) or None


def _printed_levels(log: str) -> list[Levels]:
    """Return the last tables of eigenvalues, unless they are of an earlier iteration."""
    tables = re.findall(
        r"(Spin-down eigenvalues:\s*)?(?:K-point: +\d+ at((?: +\S+){3}).*\s*)?"
        rf"State +Occupation.*\n((?: *\d+ +{NUMBER} +{NUMBER} +\S+ *\n)+)",
        _last_cycle(log).rpartition("Writing Kohn-Sham eigenvalues")[2],
    )
    found = []
    for down, k, rows in tables:
        states, _, energies = np.array([row.split()[:3] for row in rows.splitlines()], float).T
        point = numbers(k or "0 0 0")
        found.append(Levels(point, int(bool(down)), HARTREE * energies, int(states[0]) - 1))
    return found


def _fermi_level(log: str, notes: list[str]) -> float:
    level = last_number(r"\| Chemical potential(?: \(Fermi level\))?(?: in eV)? *:", log)
    spins = [last_number(rf"Chemical potential, spin {s}\w* *:", log) for s in ("up", "d")]
    if None not in spins:
        return one_fermi_level(np.array(spins), notes)
    if level is None:
        raise no_fermi_level("Put the run's log, such as aims.out, in its folder")
    return level


def _kmesh(text: str) -> Mesh | None:
    grid = re.search(r"(?m)^[ \t]*(?:k_grid|Found k-point grid:)\s+(\d+)\s+(\d+)\s+(\d+)", text)
    return (int(grid[1]), int(grid[2]), int(grid[3])) if grid else None


def _structure(folder: Path, log: str, control: str) -> Atoms:
    """Return the end of a relaxation, or else the log's copy of geometry.in, or else that file."""
    _, relaxed, final = log.rpartition("Final atomic structure:")
    copy = log.partition("Parsing geometry.in")[2].partition("Completed first pass")[0]
    source = folder
    if relaxed and "geometry is not yet converged" not in _last_cycle(log):
        text = final.partition("Fractional coordinates:")[0].partition("-----")[0]
    elif re.search(_MOVED if log else _MOVING, log or control):
        raise InputError(
            f"{folder}: this FHI-aims run moves its atoms, and no log shows that it ended at the "
            "geometry of its matrices. Run a single point on the geometry that you want."
        )
    elif re.search(r"(?m)^[ \t]*atom(_frac)?\s", copy):
        text = copy
    else:
        text = read_text(source := _needed(folder, "geometry.in"))
    with parsing(source):
        rows = [line.partition("#")[0].split() for line in text.splitlines()]
        cell = [_vector(row) for row in rows if row[:1] == ["lattice_vector"]]
        rows = [row for row in rows if row and row[0] in ("atom", "atom_frac", "empty")]
        if len(cell) not in (0, 3) or not rows:
            raise damaged("it lacks atoms or a lattice vector")
        places = [_vector(row) @ cell if row[0] == "atom_frac" else _vector(row) for row in rows]
        species = r"(?m)^[ \t]*species\s+(\S+).*\n(?:.*\n){0,9}?[ \t]*nucleus\s+(\d+)"
        nuclei = dict(re.findall(species, control))
        elements = [
            "X" if kind == "empty" else int(nuclei.get(label, 0)) or element_of(label)
            for kind, _, _, _, label, *_ in rows
        ]
        if not np.isfinite(np.array(places + cell)).all():
            raise damaged("a coordinate is not finite")
        return Atoms(elements, places, cell=cell or None, pbc=bool(cell))


def _vector(row: list[str]) -> RealArray:
    return numbers(" ".join(row[1:4])).reshape(3)


def _shells(text: str, atoms: int) -> list[list[int]]:
    rows = [row for row in map(str.split, text.splitlines()) if row and row[0].isdigit()]
    atom, _, l, m = np.array([row[-4:] for row in rows], dtype=np.int64).reshape(-1, 4).T
    if not np.array_equal(np.unique(atom), np.arange(1, atoms + 1)) or np.any(np.diff(atom) < 0):
        raise InputError(f"it does not list the geometry's {atoms} atoms. Use one run's files.")
    shells = [shells_of(l[atom == index + 1].tolist()) for index in range(atoms)]
    if not np.array_equal(FHI_AIMS.standardize(shells)[0].m, m):
        raise damaged("a shell's m are out of order")
    return shells


def _elements(folder: Path, size: int, files: list[Path]) -> Elements:
    """Return both triangles. The files hold ⟨row in cell R|M|column in cell 0⟩, column ≤ row."""
    path = _needed(folder, "rs_indices.out")
    with parsing(path):
        parts = re.split(r"(?m)^ ?(?:n_|cell_|index_|column_)[^\n:]*(?::,:\)|:)?", read_text(path))
        length, cells, listed = integers(numbers(" ".join(parts[1:4]))).tolist()
        if listed != size:
            raise InputError(
                f"it has {listed} orbitals and basis-indices.out has {size}. Use one run's files."
            )
        cells -= 1  # the last cell and the last element are placeholders, and may hold anything
        offsets, starts, ends = (
            integers(numbers(" ".join(part.split()[: cells * width]))).reshape(-1, width)
            for part, width in zip(parts[4:7], (3, size, size), strict=True)
        )
        columns = integers(numbers(parts[7].rstrip().rpartition("\n")[0])) - 1
        counts = (ends - starts + 1).clip(0).ravel() * (starts.ravel() > 0)
        keys = cell_keys(offsets) if len(offsets) else np.zeros(1, np.int64)
        complete = len(columns) == counts.sum() == length - 1 and len(counts) == len(keys) * size
        if not complete or np.any((np.cumsum(counts) != ends.ravel()) & (counts > 0)):
            raise damaged("its counts do not add up")
        cell, rows = np.divmod(np.repeat(np.arange(len(counts)), counts), size)
        values = np.array([_values(file, length) for file in files])
        values[:-1] *= HARTREE
        off = rows != columns
        return Elements(
            size,
            np.r_[-keys[cell], keys[cell[off]]],
            np.r_[rows, columns[off]],
            np.r_[columns, rows[off]],
            np.c_[values, values[:, off]],
        )


def _values(path: Path, length: int) -> RealArray:
    with parsing(path):
        if plain_name(path).endswith(".h5"):
            values = _hdf5_values(path, length)
        else:
            values = numbers(read_text(path, MAX_RUN_BYTES))
        if values.shape != (length,):
            raise damaged(f"it holds {values.size:,} of {length:,} elements")
        return values[:-1]


def _hdf5_values(path: Path, length: int) -> RealArray:
    import h5py

    try:
        with h5py.File(io.BytesIO(read_bytes(path, MAX_RUN_BYTES))) as file:
            return np.asarray(file["sparse_matrix"][: length + 1], dtype=float)
    except (OSError, RuntimeError, TypeError):
        raise damaged("not a whole HDF5 file") from None
