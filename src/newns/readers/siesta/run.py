"""A SIESTA run as a Calculation."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from ase import Atoms

from newns.arrays import IntArray, RealArray
from newns.electronic.calculation import Calculation, Mesh
from newns.errors import InputError, naming
from newns.files import read_bytes
from newns.readers.bonds import guess_shells
from newns.readers.elements import Elements, cell_keys
from newns.readers.fermi import one_fermi_level
from newns.readers.folders import MAX_RUN_BYTES, folder_of, matching, only_run, plain_name
from newns.readers.method import method_of
from newns.readers.parsing import no_fermi_level, parsing
from newns.readers.printed import Levels, check_levels, deviations
from newns.readers.shells import SIESTA
from newns.readers.siesta.binary import Contents, read_contents
from newns.readers.siesta.companions import Companions, mesh_of_supercell
from newns.readers.siesta.fdf import Fdf
from newns.readers.siesta.log import BEFORE_SCF, Log, is_log, logs_in
from newns.readers.siesta.species import numbers_from_labels

_MATRICES = r".*\.(HSX|TSHS)"
_OUTPUT = r".*\.(HSX|TSHS|ORB_INDX|(?-i:EIG))"  # .eig is Wannier90's
_RUN_FILES = rf"{_OUTPUT}|.*\.(fdf|XV|STRUCT_OUT)"
_SAME_PLACE = 2e-3  # Å; old files hold their bond vectors in single precision


def recognizes(path: Path) -> bool:
    """Whether this is one of a SIESTA run's files, or a folder that holds some."""
    if path.is_dir():
        return bool(matching(path, _OUTPUT))
    return bool(re.fullmatch(_RUN_FILES, plain_name(path), re.IGNORECASE)) or is_log(path)


def read_siesta(path: Path, *, fermi_energy: float | None = None) -> Calculation:
    """Read a run from its folder, its matrices, its input file or its log."""
    path = _matrix_file(path)
    beside = Companions(path)
    notes: list[str] = []
    with parsing(path):
        contents = read_contents(read_bytes(path, MAX_RUN_BYTES))
        if contents.fermi_energy is not None and abs(contents.fermi_energy) > 1e6:
            raise InputError(f"it has no Fermi level, so {BEFORE_SCF}")
        if contents.species is None:
            _borrow_species(contents, beside)
        atoms, keys = _structure(contents, beside, notes)
        own = contents.fermi_energy
        if own is None and fermi_energy is None:
            own = next(iter(beside.fermi_levels), None)
        if log := beside.log(own):
            log.require_success()
    with naming(path):
        levels = _fermi_levels(contents, beside, log, fermi_energy)
        if contents.fermi_energy is None and fermi_energy is None:
            notes.append("The Fermi level is from the .EIG file or the log of the same name.")
        size = int(contents.counts.sum())
        elements = Elements(size, keys, contents.rows, contents.columns % size, contents.values)
        if not keys.any():
            notes.append("The run has only Γ, so its matrices hold no dependence on k.")
        if contents.species is None:
            shells, note = guess_shells(atoms, contents.counts, elements, SIESTA)
            notes.append(note)
        else:
            shells = [each.shells for each in contents.species]
        orbitals, order, signs = SIESTA.standardize(shells)
        elements = elements.relabelled(order, signs)
        *hamiltonian, overlap = elements.matrices()
        level = one_fermi_level(levels, notes) if fermi_energy is None else fermi_energy
        origin = {"program": "SIESTA", "format": contents.version, "path": str(path)}
        calc = Calculation(
            atoms,
            orbitals,
            tuple(hamiltonian),
            overlap,
            level,
            total_energy=log.total_energy if log else None,
            kmesh=_kmesh(contents, beside, atoms) if keys.any() else (1, 1, 1),
            electrons=contents.electrons if contents.electrons > 0 else None,
            origin=origin | method_of(None, beside.basis) | (log.method if log else {}),
            notes=tuple(notes),
            forces=log.forces(len(atoms)) if log else None,
        )
        printed = beside.levels(atoms.cell[:], contents.fermi_energy)
        if calc.spins == len(levels) == 2 and _is_aligned(calc, contents, levels, printed):
            *spins, same = elements.values
            values = np.array([spins[0], spins[1] - (levels[0] - levels[1]) * same, same])
            calc = replace(calc, hamiltonian=tuple(replace(elements, values=values).matrices()[:2]))
        remedy = "Run a single point again, or remove the .EIG file if it is another run's."
        check_levels(calc, printed, f"{beside.label}.EIG", remedy)
    return calc


def _fermi_levels(
    contents: Contents, beside: Companions, log: Log | None, given: float | None
) -> list[float]:
    """Return the run's Fermi level, or each spin's. Without a given level, one is required."""
    logged = log.fermi_levels if log else []
    if len(logged) == 2:
        return logged
    if not log and len(contents.values) == 3 and beside.fix_spin:
        # The .EIG file of SIESTA 5 has only spin up's level, as the matrices have.
        if len(beside.fermi_levels) == 2:
            return beside.fermi_levels
        raise InputError(
            "the run fixed its spin, and only its log has the second Fermi level, by which "
            "SIESTA shifted these matrices. Put the log beside them."
        )
    if contents.fermi_energy is not None:
        return [contents.fermi_energy]
    if given is not None:
        return []
    if levels := beside.fermi_levels or logged:
        return levels
    raise no_fermi_level(f"{contents.version} has none: put {beside.label}.EIG beside it")


def _is_aligned(
    calc: Calculation, contents: Contents, levels: list[float], printed: list[Levels]
) -> bool:
    """Whether SIESTA has shifted spin down to spin up's Fermi level, as most versions do."""
    down = [deviations(calc, each) for each in printed[:2] if each.spin == 1]
    if down and len(down[0]):
        return bool(abs(down[0].mean() - (levels[0] - levels[1])) < abs(down[0].mean()))
    return contents.fermi_energy is not None and abs(contents.fermi_energy - levels[0]) < 1e-4


def _matrix_file(path: Path) -> Path:
    name = plain_name(path)
    if path.is_file() and re.fullmatch(_MATRICES, name, re.IGNORECASE):
        return path
    pattern, label = _MATRICES, None
    if path.is_file():
        label = name.rpartition(".")[0]
        if name.lower().endswith(".fdf"):
            label = Fdf(path).label
        elif is_log(path):
            label = Log(path).label
        pattern = rf"{re.escape(label)}\.(HSX|TSHS)" if label else pattern
    folder = folder_of(path)
    # A run may write both kinds. The HSX comes first and names its orbitals.
    runs: dict[str, Path] = {}
    for file in matching(folder, pattern):
        runs.setdefault(plain_name(file).rpartition(".")[0], file)
    if not runs:
        raise _no_matrices(path, label)
    return only_run(folder, [*runs.values()])


def _no_matrices(path: Path, label: str | None) -> InputError:
    """Return why a run left none, unless its log tells that it failed."""
    folder = folder_of(path)
    for log in [log for log in logs_in(folder) if label in (None, log.label)][-1:]:
        log.require_success()
    inputs = [fdf for fdf in map(Fdf, matching(folder, r".*\.fdf")) if label in (None, fdf.label)]
    remedy = "Add `Save.HS true` to its input and run it again."
    if any(fdf.flag("savehs") or fdf.flag("tshssave") for fdf in inputs):
        remedy = "Its input asks for one: let the run end, and keep that file beside the others."
    names = (rf"{re.escape(fdf.label)}\.nc" for fdf in inputs)
    if netcdf := [each for name in names for each in matching(folder, name)]:
        remedy = (
            f"{netcdf[0].name} is SIESTA's NetCDF file, which newns does not read. "
            "Run it again with `Save.HS true`, and without `CDF.Save`."
        )
    return InputError(f"{path}: this SIESTA run has no .HSX or .TSHS file. {remedy}")


def _borrow_species(contents: Contents, beside: Companions) -> None:
    """Fill in the species, which a TSHS file lacks."""
    contents.species = beside.orbitals(contents.counts)
    if contents.species is None and (path := beside.find("HSX")):
        with parsing(path):
            twin = read_contents(read_bytes(path, MAX_RUN_BYTES))
        if np.array_equal(twin.counts, contents.counts):
            contents.species = twin.species


def _lowest_levels(contents: Contents) -> RealArray:
    """Return the least H_ii / S_ii of each atom."""
    diagonal = contents.rows == contents.columns
    levels = np.full(len(contents.counts), np.inf)
    atom = np.repeat(np.arange(len(levels)), contents.counts)[contents.rows[diagonal]]
    np.minimum.at(levels, atom, contents.values[0, diagonal] / contents.values[-1, diagonal])
    return levels


def _structure(contents: Contents, beside: Companions, notes: list[str]) -> tuple[Atoms, IntArray]:
    """Return the atoms, and the key of each element's cell."""
    count = len(contents.counts)
    if contents.positions is None:
        candidates = [atoms for atoms in beside.structures() if len(atoms) == count]
        notes.append("The structure is from .XV or .STRUCT_OUT, and fits the bond vectors.")
    else:
        candidates = [Atoms(positions=contents.positions, cell=contents.cell, pbc=True)]
        # Labels are free text, so the atomic numbers of other files come first.
        if (numbers := beside.atomic_numbers(count)) is not None:
            candidates[0].numbers = numbers
        elif contents.species:
            candidates[0].numbers = numbers_from_labels(
                contents.species, contents.electrons, _lowest_levels(contents), notes
            )
        else:
            raise InputError(
                "a TSHS file does not name its elements. "
                f"Put the run's .fdf file, {beside.label}.XV or {beside.label}.ORB_INDX beside it."
            )
    for atoms in candidates:
        if (keys := _cell_of_each_element(contents, atoms)) is not None:
            return atoms, keys
    if contents.positions is not None:
        raise InputError("its bond vectors do not fit its own structure. Copy the file again.")
    raise InputError(
        f"{contents.version} has no cell or positions. "
        f"Put {beside.label}.XV or {beside.label}.STRUCT_OUT of the same geometry beside it."
    )


def _cell_of_each_element(contents: Contents, atoms: Atoms) -> IntArray | None:
    size = int(contents.counts.sum())
    offsets = contents.offsets
    listed = None if offsets is None else cell_keys(offsets)[contents.columns // size]
    if contents.bonds is None:
        return listed
    centres = np.repeat(atoms.positions, contents.counts, axis=0)
    shifts = contents.bonds + centres[contents.rows] - centres[contents.columns % size]
    cells = np.rint(shifts @ np.linalg.inv(atoms.cell[:]))
    if not abs(shifts - cells @ atoms.cell[:]).max() < _SAME_PLACE:
        return None
    return cell_keys(cells) if listed is None else listed  # a Γ-only run sums the images


def _kmesh(contents: Contents, beside: Companions, atoms: Atoms) -> Mesh | None:
    stored = mesh_of_supercell(contents.kgrid)
    # A TSHS file holds the mesh of a transport run, which has one point along the current.
    if stored and contents.version.startswith("HSX"):
        return stored
    return beside.kmesh(atoms.cell[:]) or stored
