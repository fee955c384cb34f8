"""A CP2K run, given as its folder or its log."""

import re
from pathlib import Path

import numpy as np
from ase import Atoms

from newns.arrays import IntArray, RealArray
from newns.electronic.calculation import Calculation, Mesh
from newns.errors import InputError, naming
from newns.files import PathLike, existing, read_text
from newns.formatting import mesh_name
from newns.readers.cp2k import advice, images, spectrum
from newns.readers.cp2k.basis import Shell
from newns.readers.cp2k.csr import list_files, of_project
from newns.readers.cp2k.log import Log
from newns.readers.cp2k.matrices import MatrixFiles
from newns.readers.folders import head, only_run
from newns.readers.interpolation import Interpolation, mesh_of
from newns.readers.parsing import parsing
from newns.readers.printed import check_levels
from newns.readers.shells import GPAW as ASCENDING_M
from newns.units import BOHR, HARTREE

_LOG_MARKS = (b"CP2K| version", b"PROGRAM STARTED AT", b"\n DBCSR| ")
_NOT_LOGS = re.compile(r"\.(csr|cube|wfn|kp|npz|h5|xyz|restart|bak-\d+)(\.gz)?$")
_OVERLAP_MISMATCH = 1e-3  # the log rounds the basis's coefficients
_HIGHEST_THRESHOLD = 1e-3
_TRAJECTORY_UNITS = (1.0, BOHR, 10.0, 0.01)  # Å, bohr, nm, pm
# At these k no two nearby cells have the same phase.
_GENERIC_KPOINTS = np.array([[0.11, 0.23, 0.37], [0.31, -0.13, 0.19], [-0.41, 0.29, 0.07]])


def recognizes(path: PathLike) -> bool:
    """Tell whether this is a CP2K log, or a folder with one or with CP2K's matrices."""
    found = Path(path)
    try:
        return bool(list_files(found) or _logs_in(found)) if found.is_dir() else _is_log(found)
    except OSError:
        return False


def _is_log(path: Path) -> bool:
    # A batch system may put pages of its own output first. Dropping NULs decodes UTF-16.
    text = b"\n" + head(path, 2**18).translate(None, b"\0")
    return any(mark in text for mark in _LOG_MARKS)


def _logs_in(folder: Path) -> list[Path]:
    files = (path for path in sorted(folder.iterdir()) if not _NOT_LOGS.search(path.name))
    return [path for path in files if path.is_file() and _is_log(path)]


def find_log(path: PathLike) -> Log:
    """Return the log itself, or the one in a folder whose matrices are there."""
    found = existing(path)
    if found.is_file():
        if not _is_log(found):
            raise InputError(f"{found} is not a CP2K log. Give the run's output file or folder.")
        return Log(found)
    logs = [Log(each) for each in _logs_in(found)]
    if not logs:
        raise InputError(
            f"{found} holds no CP2K log, which alone tells what the matrices are. "
            "Copy the run's output file into the folder."
        )
    files = list_files(found)
    logs = [log for log in logs if log.project] or logs  # a job's own output may quote CP2K
    logs = [log for log in logs if of_project(files, log.project)] or logs
    # Runs of one project overwrite each other's matrices, so the last to start owns them.
    latest = {log.project: log for log in sorted(logs, key=lambda log: log.started)}
    only_run(found, [log.path for log in latest.values()])
    return next(iter(latest.values()))


def read_cp2k(path: PathLike, *, fermi_energy: float | None = None) -> Calculation:
    """Read the last geometry of the last run in a log, with the atoms where the input put them."""
    log = find_log(path)
    log.require_success()
    with parsing(log.path):
        printed = spectrum.printed_levels(log)
        spectrum.require_whole_hamiltonian(log, printed)
        atoms, shells = final_structure(log), log.shells()
        basis = [shells[kind] for kind in log.structure()[1]]
        bands = spectrum.band_levels(log) if log.translations("KS") is not None else []
    with naming(log.path):
        calc = _calculation(log, atoms, basis, fermi_energy)
        remedy = f"Give each run its own folder, and lower THRESHOLD. {spectrum.ADMM_REMEDY}"
        check_levels(calc, printed or bands, "the log" if printed else "its band file", remedy)
    return calc


def read_structure(path: Path) -> Atoms:
    """Return a run's last geometry, which needs no matrices."""
    log = find_log(path)
    with parsing(log.path):
        return final_structure(log)


def final_structure(log: Log) -> Atoms:
    """Return the geometry that the matrices belong to. Only the trajectory holds a moved one."""
    atoms, step = log.structure()[0], log.step
    if not step:
        return atoms
    trajectory = log.path.with_name(f"{Path(log.project).name}-pos-1.xyz")
    text = read_text(trajectory) if trajectory.is_file() else ""
    frames = re.findall(rf"^ *i = +(\d+),.*E = +(\S+) *\n((?:.*\n){{{len(atoms)}}})", text, re.M)
    last = [frame for frame in frames if int(frame[0]) == step]
    if not last or abs(float(last[-1][1]) * HARTREE - (log.free_energy or 0)) > 1e-3:
        raise InputError(
            f"{log.path} moves the atoms, but {trajectory.name} beside it does not hold those of "
            f"its last step, {step}. {advice.SINGLE_POINT}"
        )
    # The file does not name its unit. Its first frame is the log's structure, or a step from it.
    first = _positions(frames[0][2])
    unit = min(_TRAJECTORY_UNITS, key=lambda unit: abs(unit * first - atoms.positions).max())
    atoms.positions = unit * _positions(last[-1][2])
    return atoms


def _positions(frame: str) -> RealArray:
    return np.array([row.split()[1:4] for row in frame.splitlines()], float)


def _calculation(
    log: Log, atoms: Atoms, basis: list[list[Shell]], fermi_energy: float | None
) -> Calculation:
    orbitals = ASCENDING_M.standardize([[s.angular_momentum for s in each] for each in basis])[0]
    if log.orbital_count not in (None, len(orbitals)):
        raise InputError(
            f"its basis tables hold {len(orbitals)} orbitals, but it counts {log.orbital_count}. "
            "Run CP2K again."
        )
    files = MatrixFiles(log, len(orbitals))
    mesh, notes = _mesh(log, files.space)
    if files.space == "R" or (files.space == "" and not atoms.pbc.any()):
        kpoints = _GENERIC_KPOINTS if files.space else np.zeros((1, 3))
        matrices = files.in_real_space(_wrapping(log, files, atoms, basis, kpoints)[orbitals.atom])
    else:
        kpoints = log.required_kpoints() if files.space == "K" else np.zeros((1, 3))
        if mesh is None:
            raise InputError(f"its k-points are not a regular mesh. {advice.MATRICES}")
        kpoints = _on_grid(kpoints, mesh)
        shifts = _wrapping(log, files, atoms, basis, kpoints)
        phases = np.exp(2j * np.pi * kpoints @ shifts[orbitals.atom].T)
        unwrap = phases[:, :, None].conj() * phases[:, None, :]
        interpolation = Interpolation(atoms, orbitals.atom, kpoints, mesh)
        matrices = [interpolation.matrix(each * unwrap) for each in files.on_mesh()]
        notes.append(interpolation.check_decay(matrices[-1]))
    *hamiltonian, overlap = matrices
    electrons = sum(log.electrons(len(hamiltonian))) or None
    if fermi_energy is None:
        fermi_energy = spectrum.fermi_level(log, matrices, bool(files.space), notes)
    if 0 in atoms.numbers:
        notes.append("Ghost atoms have the symbol X.")
    if log.step:
        notes.append(f"The geometry is that of the run's last step, {log.step}.")
    origin = {"program": log.version, "path": str(log.path), **log.method}
    return Calculation(
        atoms, orbitals, tuple(hamiltonian), overlap, fermi_energy,
        log.total_energy, mesh, electrons, origin, tuple(notes), log.forces(len(atoms)),
    )  # fmt: skip


def _mesh(log: Log, space: str) -> tuple[Mesh | None, list[str]]:
    listed = log.kpoints()
    if space == "":
        return (1, 1, 1), []
    if listed is None:
        return None, []
    kpoints, mesh = listed[0], log.grid or mesh_of(listed[0], 2e-5)
    if mesh is None or np.allclose(kpoints[0] * mesh, np.rint(kpoints[0] * mesh), atol=1e-2):
        return mesh, []
    return mesh, [
        f"The run's {mesh_name(mesh)} mesh is shifted off Γ, as CP2K's even "
        "Monkhorst–Pack meshes are. Models use the Γ-centred mesh of that size."
    ]


def _on_grid(kpoints: RealArray, mesh: Mesh) -> RealArray:
    """Restore the digits that the log drops."""
    exact: RealArray = np.rint(2 * kpoints * mesh) / 2 / mesh
    return np.where(np.abs(exact - kpoints) < 1e-5, exact, kpoints)


def _wrapping(
    log: Log, files: MatrixFiles, atoms: Atoms, basis: list[list[Shell]], kpoints: RealArray
) -> IntArray:
    """Return the cells by which CP2K moved each atom; refuse matrices of another geometry."""
    shifts = images.expected_shifts(atoms)
    probes = images.probe_functions(basis)
    if not probes:
        return shifts
    probed, indices = list(probes), [index for index, _ in probes.values()]
    written = files.overlap_among(indices, kpoints)
    analytic = images.analytic_overlaps(atoms[probed], [s for _, s in probes.values()], kpoints)
    shifts[probed], mismatch = images.measure_shifts(atoms[probed], kpoints, written, analytic)
    # An element below THRESHOLD is left out of each cell's file. In a single file that shows.
    omitted = files.threshold if files.space == "R" or not written.all() else 0.0
    allowed = 30 * min(omitted, _HIGHEST_THRESHOLD) + 30 * log.overlap_cutoff
    if mismatch > _OVERLAP_MISMATCH + allowed:
        raise InputError(
            f"the overlap files do not fit its atoms and basis (off by {mismatch:.2g}). Another "
            "run may have overwritten them: give each run a folder of its own."
        )
    return shifts
