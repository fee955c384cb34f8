"""An ABACUS run as a Calculation."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from ase import Atoms

from newns.electronic.calculation import Calculation
from newns.errors import InputError, naming
from newns.readers.abacus.csr import CsrFile, read_csr
from newns.readers.abacus.inputs import Inputs
from newns.readers.abacus.log import Log, read_log, read_states
from newns.readers.bonds import checked, guess_shells, wrap_shifts
from newns.readers.elements import Elements
from newns.readers.fermi import one_fermi_level
from newns.readers.folders import companion, folder_of, matching, only_run, plain_name
from newns.readers.method import method_of
from newns.readers.parsing import last_number, no_fermi_level, spin_orbit
from newns.readers.printed import check_levels
from newns.readers.shells import ABACUS
from newns.units import RYDBERG

_FIRST_SPIN = r"(\d+_)?data-HR-sparse_SPIN0\.csr|hrs1(g\d+)?(_nao)?\.csr"
_MATRICES = r"(\d+_)?data-[HS]R-sparse_SPIN[01]\.csr|[hs]r(s[12])?(g\d+)?(_nao)?\.csr"
_EXACT_OVERLAPS = 5e-4  # they follow the bonds to rounding, so even a small step shows
_LOGS = r"running_(scf|nscf|relax|cell-relax|md)\.log"


def recognizes(path: Path) -> bool:
    """Whether this is one of an ABACUS run's files, its output folder or the folder above."""
    if path.is_dir():
        return bool(_output_folders(path))
    return bool(re.fullmatch(rf"{_MATRICES}|{_LOGS}|STRU|INPUT", plain_name(path)))


def _output_folders(folder: Path) -> list[Path]:
    places = [folder, *sorted(folder.glob("OUT.*"))]
    return [place for place in places if matching(place, f"{_MATRICES}|{_LOGS}")]


def read_abacus(path: Path, *, fermi_energy: float | None = None) -> Calculation:
    """Read a run from its folder, its output folder or any of its files."""
    first = _first_matrix(path)
    folder = first.parent
    inputs = Inputs(folder)
    if inputs.settings.get("nspin") == "4":
        with naming(first):
            raise spin_orbit("nspin 4")
    log_path = _log_path(path, folder, inputs)
    smearing = inputs.settings.get("smearing_method", "").lower()
    log = read_log(log_path, smearing) if log_path else Log()
    up = read_csr(first)
    spins = up.spins or log.spins or inputs.settings.get("nspin")
    files = [up, *map(read_csr, _other_matrices(first, spins))]
    with naming(folder):
        atoms = inputs.unwrapped(_structure(up, log, log_path, inputs))
        if log.atoms and not _same_places(atoms, log.atoms):  # the matrices of an earlier step
            log = Log(
                log.program, None, log.shells, electrons=log.electrons, functional=log.functional
            )
        elif not log.levels and (states := companion(folder, "istate.info")):
            log = replace(log, levels=read_states(states))
        if len({(file.elements.size, file.steps) for file in files}) > 1:
            raise InputError("its matrices differ in size or in steps. Use one run's files.")
        notes = [f"The files hold {up.steps} ionic steps; the last is used."] * (up.steps > 1)
        if inputs.stru is None:
            notes.append("STRU is missing, so the atoms are where ABACUS wrapped them.")
        shells = log.shells or inputs.shells()
        if shells is None:
            shells, note = _guessed_shells(atoms, files[-1].elements)
            notes.append(note)
        orbitals, order, signs = ABACUS.standardize(shells)
        if len(orbitals) != up.elements.size or len(shells) != len(atoms):
            raise InputError(
                f"its basis has {len(orbitals)} orbitals and its matrices have "
                f"{up.elements.size}. Put the running_scf.log of the same run beside them."
            )
        parts = [file.elements.relabelled(order, signs) for file in files]
        parts[:-1] = [replace(part, values=part.values * RYDBERG) for part in parts[:-1]]
        periodic = parts[-1].keys.any()
        if periodic:
            shifts = -wrap_shifts(atoms, orbitals.atom, parts[-1])[orbitals.atom]
            parts = [part.moved(shifts) for part in parts]
        *hamiltonian, overlap = (part.matrices()[0] for part in parts)
        level = _fermi_level(files, log, notes) if fermi_energy is None else fermi_energy
        asked = inputs.settings.get("dft_functional", "default")
        functional = log.functional if asked == "default" else asked
        method = method_of(functional, inputs.basis_names(), inputs.pseudopotentials())
        calc = Calculation(
            atoms,
            orbitals,
            tuple(hamiltonian),
            overlap,
            level,
            total_energy=log.total_energy,
            kmesh=inputs.kmesh() if periodic else (1, 1, 1),
            electrons=last_number("^", inputs.settings.get("nelec", "")) or log.electrons,
            origin={"program": log.program, "path": str(folder), **method},
            notes=tuple(notes),
            forces=log.forces,
        )
        checked(calc, "running_scf.log or STRU", _EXACT_OVERLAPS)
        remedy = "Run `calculation scf` again, in a folder of its own."
        if inputs.settings.get("dft_plus_u") == "2":
            remedy = "`dft_plus_u 2` leaves U out of them: use `dft_plus_u 1`."
        check_levels(calc, log.levels, "the log or istate.info", remedy)
        return calc


def _structure(matrix: CsrFile, log: Log, log_path: Path | None, inputs: Inputs) -> Atoms:
    if matrix.atoms:
        return matrix.atoms
    kind = plain_name(log_path)[8:-4] if log_path else inputs.settings.get("calculation", "scf")
    if kind == "md" or (kind.endswith("relax") and not log.atoms):
        raise InputError(
            f"it is a run with `calculation {kind}`, and no file here says which geometry its "
            "matrices belong to. Run `calculation scf` on the geometry that you want."
        )
    if atoms := log.atoms or inputs.structure():
        return atoms
    raise InputError("the structure is missing. Put running_scf.log or STRU beside it.")


def _same_places(atoms: Atoms, other: Atoms) -> bool:
    if len(atoms) != len(other) or atoms.cell.rank < 3:
        return False
    offsets = atoms.cell.scaled_positions(atoms.positions - other.positions)
    return bool(abs((offsets - np.rint(offsets)) @ atoms.cell[:]).max() < 1e-3)


def _first_matrix(path: Path) -> Path:
    if re.fullmatch(_FIRST_SPIN, plain_name(path)):
        return path
    folder = folder_of(path)
    runs = [file for place in _output_folders(folder) for file in matching(place, _FIRST_SPIN)]
    if not runs:
        raise _no_matrices(path)
    return only_run(folder, runs)


def _no_matrices(path: Path) -> InputError:
    """Return why a run left none, unless its log tells that it failed."""
    folder = (_output_folders(folder_of(path)) or [folder_of(path)])[0]
    inputs = Inputs(folder)
    if log := _log_path(path, folder, inputs):
        read_log(log)
    remedy = "Run it with `basis_type lcao`, `gamma_only 0` and `out_mat_hs2 1` in INPUT."
    on = {key for key, value in inputs.settings.items() if value.lower() in ("1", "t", "true")}
    local = inputs.settings.get("basis_type") == "lcao" and "gamma_only" not in on
    if local and on & {"out_mat_hs2", "out_hsr"}:
        remedy = "Its INPUT asks for them: let the run end, and keep them beside its log."
        if inputs.settings.get("calculation") == "md":
            remedy = "Run `calculation scf` on the geometry that you want."
    return InputError(
        f"{folder_of(path)}: this ABACUS run has no data-HR-sparse_SPIN0.csr or hrs1_nao.csr. "
        + remedy
    )


def _other_matrices(first: Path, spins: int | str | None) -> list[Path]:
    """Return the second spin's file, if the run has one, and the overlap's."""
    name = plain_name(first)
    wanted = [
        [re.sub("HR|hrs1", new, name) for new in (["SR"] if "HR" in name else ["sr", "srs1"])]
    ]
    down = name.replace("SPIN0", "SPIN1").replace("hrs1", "hrs2")
    if str(spins) == "2" or (spins is None and companion(first.parent, down)):
        wanted.insert(0, [down])
    paths = []
    for names in wanted:
        if not (path := companion(first.parent, *names)):
            raise InputError(f"{first.parent}: {names[0]} is missing. Put it beside {name}.")
        paths.append(path)
    return paths


def _log_path(given: Path, folder: Path, inputs: Inputs) -> Path | None:
    if re.fullmatch(_LOGS, plain_name(given)):
        return given
    # A band-structure run has no Fermi level of its own, so the SCF run's log stands for it.
    last = inputs.settings.get("calculation", "scf").replace("nscf", "scf")
    kinds = (last, "scf", "relax", "cell-relax", "md", "nscf")
    return companion(folder, *(f"running_{kind}.log" for kind in kinds))


def _guessed_shells(atoms: Atoms, overlap: Elements) -> tuple[list[list[int]], str]:
    if len(set(atoms.numbers)) > 1 or overlap.size % len(atoms):
        raise InputError(
            "the basis is not known. Put running_scf.log beside the matrices, "
            "or STRU with its orbital files."
        )
    # The wrap is undone first, for which only the atom of each orbital is needed.
    counts = np.full(len(atoms), overlap.size // len(atoms))
    owner = np.repeat(np.arange(len(atoms)), counts)
    unwrapped = overlap.moved(-wrap_shifts(atoms, owner, overlap)[owner])
    return guess_shells(atoms, counts, unwrapped, ABACUS)


def _fermi_level(files: list[CsrFile], log: Log, notes: list[str]) -> float:
    in_headers = [file.fermi_energy for file in files[:-1] if file.fermi_energy is not None]
    if not (levels := in_headers or log.fermi_levels):
        raise no_fermi_level("Put running_scf.log beside the matrices")
    return one_fermi_level(levels, notes)
