"""A run of pw.x and projwfc.x."""

import re
from pathlib import Path

import numpy as np

from newns.arrays import RealArray
from newns.electronic.bands import Bands
from newns.electronic.host import possible_adsorbates
from newns.errors import InputError, naming
from newns.files import read_text
from newns.readers.folders import folder_of, matching, only_run, starts_with_text
from newns.readers.method import method_of
from newns.readers.parsing import last_number, parsing
from newns.readers.qe.lowdin import lowdin_charges, project
from newns.readers.qe.projections import Header, ProjectionFile, read_header
from newns.readers.qe.schema import Schema, read_schema, zero_smearing
from newns.readers.qe.states import find_shells
from newns.readers.shells import ABACUS
from newns.units import RYDBERG

PROGRAM = "Quantum ESPRESSO"
CONVENTION = ABACUS  # m = 0, 1, −1, 2, −2, with Condon and Shortley's signs

_PROJECTIONS = r"atomic_proj\.xml"
_SCHEMAS = r"data-file(-schema)?\.xml"
_TEXTS = r"(?!.*(\.(xml|upf|hdf5|dat|npz|h5)$|\.pdos_|\.wfc\d|\.mix\d)).*"
_MOST_FILES = 200
_OTHER_PROJECTIONS = {
    "diag_basis": "turns the orbitals, and the file does not say how",
    "pawproj": "projects on PAW projectors, which are no orbitals",
}
_PROJWFC_INPUT = "&projwfc prefix = '…', outdir = '…', lwrite_overlaps = .true. /"


def recognizes(path: Path) -> bool:
    """Whether this is a run's folder, its .save folder, one of its XML files, or a log or input."""
    if path.is_dir():
        return bool(_saves(path) or matching(path, r".*\.pwo"))
    marks = (b"Program PWSCF", b"Program PROJWFC", b"qes:espresso", b"&projwfc")
    named = path in matching(path.parent, rf"{_PROJECTIONS}|{_SCHEMAS}|.*\.pwo")
    return named or any(starts_with_text(path, mark) for mark in marks)


def _saves(folder: Path) -> list[Path]:
    """Return the folders of XML files: this one, or else those in it or in its `outdir`."""
    if matching(folder, f"{_PROJECTIONS}|{_SCHEMAS}"):
        return [folder]
    below = sorted(folder.glob("*.save"))
    if not below and _starting_with(b"Program PWSCF", [folder]):
        below = sorted(folder.glob("*/*.save"))
    return [each for each in below if matching(each, f"{_PROJECTIONS}|{_SCHEMAS}")]


def _starting_with(words: bytes, folders: list[Path]) -> list[Path]:
    files = (file for folder in folders for file in matching(folder, _TEXTS)[:_MOST_FILES])
    return [file for file in files if starts_with_text(file, words)]


def _save_folder(path: Path) -> Path:
    saves = [each for each in _saves(folder_of(path)) if matching(each, _PROJECTIONS)]
    if not saves:
        raise InputError(
            f"{path} is a plane-wave run with no atomic_proj.xml. Run `projwfc.x -nd 1` on "
            f"{_PROJWFC_INPUT}, without pawproj, and keep the .save folder. Or use Wannier90."
        )
    return only_run(folder_of(path), saves)


def _run_folders(save: Path) -> list[Path]:
    """Return the folders that may hold the logs: up to the one in which pw.x ran."""
    folders = [save]
    for parent in save.resolve().parents[: 2 if save.resolve().suffix == ".save" else 0]:
        if not _starting_with(b"Program PWSCF", folders):
            folders.append(parent)
    return folders


def _schema_file(save: Path) -> Path:
    others = (
        file for file in matching(save, r".*\.xml") if starts_with_text(file, b"qes:espresso")
    )
    for file in (*matching(save, _SCHEMAS), *others):
        return file
    raise InputError(f"{save} has no data-file-schema.xml. Copy it from the run's .save folder.")


def read_qe(path: Path, *, fermi_energy: float | None = None) -> Bands:
    """Read the projections on the pseudopotentials' own orbitals."""
    save = _save_folder(path)
    (file, *_), schema_file = matching(save, _PROJECTIONS), _schema_file(save)
    nearby = _run_folders(save)
    schema = read_schema(schema_file)
    with parsing(file):
        header = read_header(file)
        _refuse_other_tasks(schema, nearby)
        logs = _starting_with(b"Program PROJWFC", nearby)
        shells, notes = find_shells(schema, header.orbitals, save, logs)
        standard = CONVENTION.standardize(shells)
        orbitals = standard[0]
        rows = orbitals.on_atoms(possible_adsorbates(schema.atoms, schema.species))
        source = ProjectionFile(file, header)
        found = project(source, header, standard, rows, _by_spin(schema.occupations, header))
        energies, charges = found.levels.energies, None
        if schema.eigenvalues is not None:
            if not abs(energies - _by_spin(schema.eigenvalues, header)).max() < 1e-3:
                raise _stale()
            charges = lowdin_charges(found.density, schema.atoms, orbitals, schema.folding)
        kpoints = np.linalg.solve(schema.reciprocal.T, found.levels.kpoints.T).T
        if schema.kmesh is None and not schema.folding.covers_zone(kpoints, found.levels.weights):
            raise _band_path()
    total_energy = schema.total_energy
    if total_energy is None and (logged := _logged_energy(nearby, schema)):
        total_energy = logged[1]
        notes.append(f"The total energy is that of {logged[0].name}.")
    own_level = header.fermi_energy if schema.fermi_energy is None else schema.fermi_energy
    return Bands(
        schema.atoms,
        orbitals,
        kpoints,
        found.levels.weights,
        energies,
        rows,
        found.projections,
        found.overlaps,
        schema.folding,
        own_level if fermi_energy is None else fermi_energy,
        found.shell_weights,
        charges,
        total_energy,
        schema.kmesh,
        header.electrons,
        schema.forces,
        _origin(path, schema),
        tuple(notes),
    )


def _origin(path: Path, schema: Schema) -> dict[str, object]:
    symbols = dict(zip(schema.species, schema.atoms.get_chemical_symbols(), strict=True))
    files = {symbols[s]: name for s, name in schema.pseudopotentials.items() if s in symbols}
    return {
        "path": str(path),
        "program": PROGRAM,
        "format": f"version {schema.version}",
        **method_of(schema.functional, f"plane waves, {schema.cutoff / RYDBERG:.4g} Ry", files),
    }


def _by_spin(table: RealArray | None, header: Header) -> RealArray:
    """Turn the schema's (k, spins × bands) into (spin, k, band). It is zero where absent."""
    if table is None:
        return np.zeros((header.spins, header.points, header.bands))
    if table.shape != (header.points, header.spins * header.bands):
        raise _stale()
    return table.reshape(header.points, header.spins, -1).swapaxes(0, 1)


def _refuse_other_tasks(schema: Schema, folders: list[Path]) -> None:
    if schema.task == "bands":
        raise _band_path()
    inputs = _starting_with(b"&projwfc", folders)
    for flag, cause in _OTHER_PROJECTIONS.items():
        is_set = re.compile(rf"(?im)^[^!\n]*{flag}\s*=\s*\.?t").search
        if inputs and all(is_set(read_text(file)) for file in inputs):
            with naming(inputs[0]):
                raise InputError(f"{flag} {cause}. Run projwfc.x again with {_PROJWFC_INPUT}.")


def _logged_energy(folders: list[Path], schema: Schema) -> tuple[Path, float] | None:
    """Return the energy of the one self-consistent run whose log lies beside an nscf run."""
    found = []
    for log in _starting_with(b"Program PWSCF", folders):
        text = read_text(log)
        energy = last_number(r"!+ +total energy +=", text)
        if energy and last_number("number of atoms/cell +=", text) == len(schema.atoms):
            minus_ts = last_number(r"smearing contrib\. \(-TS\) +=", text) or 0.0
            kind = "".join(re.findall(r"(Gaussian|Fermi-Dirac|gaussian) smearing", text)[-1:])
            found.append((log, zero_smearing(energy, minus_ts, kind) * RYDBERG))
    return found[0] if len(found) == 1 else None


def _stale() -> InputError:
    return InputError(
        "its bands are not those of data-file-schema.xml, so pw.x has run since. "
        "Run projwfc.x again."
    )


def _band_path() -> InputError:
    return InputError(
        "its k-points are a band path, and a model needs a mesh. Run pw.x with calculation = "
        "'nscf' and K_POINTS automatic, and then projwfc.x again."
    )
