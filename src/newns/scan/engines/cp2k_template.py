"""The user's CP2K input, filled in for one point."""

from copy import deepcopy
from pathlib import Path

import numpy as np
from ase import Atoms

from newns.arrays import RealArray
from newns.errors import InputError, naming
from newns.scan.engines.cp2k_input import Section, read_input
from newns.scan.engines.cp2k_subsys import (
    CELL_KEYS,
    Kinds,
    cell_vectors,
    drop_unused_kinds,
    element_of_kind,
    kind_name,
)
from newns.scan.engines.engine import Point, geometry_lines
from newns.scan.engines.program import digest

PROJECT = "point"
_POLARISED = ("UKS", "LSD", "UNRESTRICTED_KOHN_SHAM", "SPIN_POLARIZED")
_OF_THE_SLAB = (
    "KPOINTS", "CHARGE", "MULTIPLICITY", "MULTIP", "SURFACE_DIPOLE_CORRECTION", "SURFACE_DIPOLE",
    "SURF_DIP", "EFIELD", "PERIODIC_EFIELD",
)  # fmt: skip
# These change the way to self-consistency but not where it ends, so finished points stay valid.
_CONVERGENCE_AIDS = (
    "MAX_SCF", "SCF_GUESS", "MIXING", "DIAGONALIZATION", "OT", "OUTER_SCF", "MAX_DIIS",
    "EPS_DIIS", "LEVEL_SHIFT", "CHOLESKY", "IGNORE_CONVERGENCE_FAILURE",
)  # fmt: skip


class Template:
    """A CP2K input whose geometry is replaced, and to which the matrices' printing is added.

    `files` maps the plain names under which a run sees the user's own data files to their paths.
    """

    def __init__(self, path: Path, structure: Atoms) -> None:
        self.path = path
        self._root = read_input(path)
        with naming(path):
            self._require_quickstep()
            subsys = self._root.section("FORCE_EVAL", "SUBSYS")
            self._kinds = Kinds(subsys, structure, path.parent)
        self._cell = deepcopy(subsys.section("CELL"))
        _prepare(self._root)
        self.files = self._link_files()
        self._digests = [digest(file) for file in self.files.values()]

    def _require_quickstep(self) -> None:
        methods = self._root.all("FORCE_EVAL")
        if len(methods) != 1 or not methods[0].all("DFT"):
            raise InputError("a template needs exactly one &FORCE_EVAL, with a &DFT section in it.")
        if methods[0].section("DFT").is_on("ROKS", "RESTRICTED_OPEN_KOHN_SHAM"):
            raise InputError("ROKS has no Kohn–Sham matrix for each spin. Replace it by UKS.")

    def _link_files(self) -> dict[str, Path]:
        files: dict[str, Path] = {}
        for section in self._root.section("FORCE_EVAL").walk():
            for line in section.lines:
                if line[0].upper().endswith("_FILE_NAME") and section.name != "PRINT":
                    local = self.path.parent / " ".join(line[1:]).strip("\"'")
                    if local.is_file():
                        line[1:] = [f"data-{len(files)}"]
                        files[line[1]] = local.resolve()
        return files

    def lend_cell(self, structure: Atoms) -> None:
        """Give a structure without a cell the template's, unless that is only a box around it."""
        if structure.cell.rank == 3:
            return
        with naming(self.path):
            vectors = cell_vectors(self._cell)
        axes = (self._cell.get("PERIODIC") or ["XYZ"])[0].upper()
        centred = self._root.section("FORCE_EVAL", "SUBSYS", "TOPOLOGY").all("CENTER_COORDINATES")
        if axes != "NONE" and (not centred or self.has_kpoints(Point("", structure))):
            structure.cell, structure.pbc = vectors, [axis in axes for axis in "XYZ"]

    def polarises(self, point: Point) -> bool:
        """Tell whether a point's run has two spins."""
        dft = self._root.section("FORCE_EVAL", "DFT")
        # Only smearing lets an odd electron be shared between the spins.
        odd = point.atoms.numbers.sum() % 2 == 1 and not dft.section("SCF").all("SMEAR")
        return point.polarised or (point.averaged and odd) or dft.is_on(*_POLARISED)

    def has_kpoints(self, point: Point) -> bool:
        """Tell whether a point's run samples k."""
        meshes = self._root.section("FORCE_EVAL", "DFT").all("KPOINTS")
        scheme = meshes[0].get("SCHEME") if meshes and not point.isolated else None
        return point.bulk_mesh is not None or (scheme or ["NONE"])[0].upper() != "NONE"

    def filled(self, point: Point) -> Section:
        """Return the whole input of a point."""
        root = deepcopy(self._root)
        dft, subsys = root.section("FORCE_EVAL", "DFT"), root.section("FORCE_EVAL", "SUBSYS")
        with naming(self.path):
            self._place_cell(subsys, point)
            self._place_atoms(subsys, point.atoms)
        if point.has_own_cell:
            dft.remove(*_OF_THE_SLAB)
            subsys.section("CELL").remove("CELL_REF")
        if point.bulk_mesh is not None:
            dft.remove("POISSON")
            subsys.section("CELL").remove("PERIODIC")
            dft.section("KPOINTS").set("SCHEME", "MONKHORST-PACK", *map(str, point.bulk_mesh))
        if point.is_sharp:
            dft.section("SCF").remove("SMEAR", "ADDED_MOS")
        if self.polarises(point):
            dft.remove(*_POLARISED)
            dft.set("UKS", "T")
            _magnetize(subsys, point.atoms.get_initial_magnetic_moments())
            possible = (point.unpaired or 0) % 2 == point.atoms.numbers.sum() % 2
            if point.unpaired and possible and dft.get("MULTIPLICITY", "MULTIP", "CHARGE") is None:
                dft.set("MULTIPLICITY", str(point.unpaired + 1))
            added = dft.section("SCF").get("ADDED_MOS")
            if added is not None and len(added) == 1:
                dft.section("SCF").set("ADDED_MOS", *added, *added)
        return root

    def _place_cell(self, subsys: Section, point: Point) -> None:
        if point.atoms.cell.rank == 3:
            cell = subsys.section("CELL")
            cell.remove(*CELL_KEYS)
            for name, vector in zip("ABC", geometry_lines(point.atoms.cell[:]), strict=True):
                cell.set(name, *vector.split())
            # Centring would shift the slab against the grid as the adsorbate moves.
            subsys.section("TOPOLOGY").remove("CENTER_COORDINATES")

    def _place_atoms(self, subsys: Section, atoms: Atoms) -> None:
        labels = self._kinds.of(atoms)
        subsys.section("COORD").lines = [
            [label, *position.split()]
            for label, position in zip(labels, geometry_lines(atoms.positions), strict=True)
        ]
        drop_unused_kinds(subsys, {label.upper() for label in labels})

    def fingerprint(self, point: Point) -> str:
        """Return the part of a point's input that its converged result depends on."""
        return _physics(self.filled(point)).canonical() + "".join(self._digests)

    def differences(self, point: Point, other: Path) -> list[str]:
        """Name the settings in which another input differs from a point's."""
        ours, theirs = self.filled(point), read_input(other)
        kinds = ours.section("FORCE_EVAL", "SUBSYS").all("KIND")
        drop_unused_kinds(theirs.section("FORCE_EVAL", "SUBSYS"), set(map(kind_name, kinds)))
        ours_by_name, theirs_by_name = _settings(_physics(ours)), _settings(_physics(theirs))
        return [name for name, value in ours_by_name.items() if value != theirs_by_name[name]]


def _magnetize(subsys: Section, moments: RealArray) -> None:
    """Start from the atoms' moments. CP2K takes one for each kind, so a kind may be split."""
    rows = subsys.section("COORD").lines
    for kind in subsys.all("KIND") if moments.ndim == 1 else ():
        label = "".join(kind.parameters)
        members = np.array([row[0].upper() == label.upper() for row in rows])
        distinct = np.unique(moments[members])
        for number, moment in enumerate(distinct if distinct.any() else ()):
            own = deepcopy(kind) if number else kind
            own.set("MAGNETIZATION", f"{moment:g}")
            if number:
                own.set("ELEMENT", element_of_kind(kind))
                own.parameters = [f"{label}_m{number}"]
                subsys.sections.append(own)
                for atom in np.flatnonzero(members & (moments == moment)):
                    rows[atom][0] = own.parameters[0]


def _prepare(root: Section) -> None:
    """Make a single-point run that prints what the reader needs, at the geometry that we give."""
    root.remove("EXT_RESTART", "MOTION")
    settings = root.section("GLOBAL")
    settings.remove("PROJECT_NAME", "OUTPUT_FILE_NAME")
    settings.set("PROJECT", PROJECT)
    settings.set("RUN_TYPE", "ENERGY")
    settings.remove("IOLEVEL")
    settings.set("PRINT_LEVEL", "MEDIUM")
    dft, subsys = root.section("FORCE_EVAL", "DFT"), root.section("FORCE_EVAL", "SUBSYS")
    dft.remove("WFN_RESTART_FILE_NAME", "RESTART_FILE_NAME")
    scf = dft.section("SCF")
    scf.section("PRINT").remove("RESTART", "PROGRAM_RUN_INFO")
    if [word.upper() for word in scf.get("SCF_GUESS") or []] == ["RESTART"]:
        scf.remove("SCF_GUESS")
    subsys.section("PRINT").remove("KINDS", "CELL", "ATOMIC_COORDINATES")
    dft.section("PRINT").remove("KPOINTS", "KS_CSR_WRITE", "S_CSR_WRITE")
    for name in ("KS_CSR_WRITE", "S_CSR_WRITE"):
        # Without a threshold, five sixths of a slab's files are zeros.
        dft.section("PRINT", name).lines = [["REAL_SPACE"], ["BINARY"], ["THRESHOLD", "1e-16"]]
    subsys.section("CELL").remove("MULTIPLE_UNIT_CELL")
    subsys.section("TOPOLOGY").remove("MULTIPLE_UNIT_CELL", "NUMBER_OF_ATOMS")
    subsys.section("TOPOLOGY").remove("COORD_FILE_NAME", "COORD_FILE_FORMAT", "COORDINATE")


def _physics(root: Section) -> Section:
    method = root.section("FORCE_EVAL")
    method.section("DFT", "SCF").remove(*_CONVERGENCE_AIDS)
    for section in method.walk():
        section.remove("PRINT")
    return method


def _settings(method: Section) -> dict[str, object]:
    dft = method.section("DFT")
    return {
        **{f"&{name}": dft.section(name).canonical() for name in ("XC", "MGRID", "KPOINTS")},
        "&SMEAR": dft.section("SCF", "SMEAR").canonical(),
        "&KIND": sorted(kind.canonical() for kind in method.section("SUBSYS").all("KIND")),
        "CHARGE": dft.get("CHARGE") or ["0"],
    }
