"""`newns export`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from newns.cli import export_flags as flags
from newns.cli import options
from newns.cli.choices import Choices, with_groups
from newns.cli.export_friction import export_friction
from newns.cli.export_summary import print_export
from newns.cli.options import argument
from newns.cli.outputs import check_outputs
from newns.cli.printing import print_json
from newns.cli.subject import open_subject
from newns.errors import InputError, require_positive
from newns.exports.fcidump import write_fcidump, write_pyscf
from newns.exports.hamiltonian import HDF5_SUFFIXES, Hamiltonian, write_hdf5, write_tables
from newns.exports.impurity.double_counting import HARTREE_FOCK, NONE, find_rule
from newns.exports.impurity.heom import DEFAULT_POLES, DEFAULT_TOLERANCE, heom
from newns.exports.impurity.problem import Impurity, impurity
from newns.exports.impurity.triqs import write_triqs
from newns.exports.matsubara import write_matsubara
from newns.exports.tables import TABLE_SUFFIXES
from newns.files import check_writable
from newns.landscape.finite.discretize import discretize
from newns.landscape.landscape import Landscape
from newns.model.model import Model
from newns.model.spin_average import spin_averaged
from newns.progress import tell

_SOLVERS = "--fcidump, --pyscf, --triqs or --qutip"
_HDF5 = "output", "triqs", "qutip"


@dataclass(frozen=True)
class _Files:
    output: options.Output = None
    tables: flags.Tables = None
    matsubara: flags.Matsubara = None
    fcidump: flags.Fcidump = None
    pyscf: flags.Pyscf = None
    triqs: flags.Triqs = None
    qutip: flags.Qutip = None
    friction: flags.Friction = None

    def checked(self, sources: list[Path]) -> list[Path]:
        """Return those that were asked for, if they can be written."""
        kinds = {"matsubara": TABLE_SUFFIXES, "fcidump": (), "pyscf": (".npz",)}
        for name, suffixes in (kinds | dict.fromkeys(_HDF5, HDF5_SUFFIXES)).items():
            if path := getattr(self, name):
                check_writable(path, suffixes)
        check_outputs(sources, *vars(self).values())
        return list(filter(None, vars(self).values()))


@dataclass(frozen=True)
class _Grids:
    bath: flags.Bath = 200
    bath_window: flags.BathWindow = None
    temperature: flags.Temperature = 300.0
    frequencies: flags.Frequencies = 1024
    tolerance: flags.Tolerance = DEFAULT_TOLERANCE
    max_poles: flags.MaxPoles = DEFAULT_POLES


@with_groups()
def command(
    sources: Annotated[
        list[Path],
        argument(
            "INPUT...", "A saved landscape, a saved model, a DFT run, or the runs along a path."
        ),
    ],
    *,
    files: _Files,
    grids: _Grids,
    point: flags.Point = None,
    hubbard_u: flags.HubbardU = 0.0,
    hund_j: flags.HundJ = 0.0,
    double_counting: flags.DoubleCounting = None,
    subtract_mean_field: flags.SubtractMeanField = False,
    spin_average: flags.SpinAverage = False,
    masses: options.Masses = None,
    choices: Choices,
    json: options.Json = False,
) -> None:
    """Write a Hamiltonian or a friction tensor for other programs, and print its error.

    -o writes HDF5. A landscape gives H(R) and V_N(R) on a fixed bath, for dynamics. One geometry
    can also go, with U and J, to an impurity solver (--triqs, --qutip) or a quantum chemistry
    program (--pyscf, --fcidump). --friction takes a scan of modes, or displaced runs.

    \b
    Example:
      newns export landscape.h5 --bath 200 -o hamiltonian.h5
      newns export H_eq.npz --orbitals 0 --bath 9 --fcidump FCIDUMP --hubbard-u 4
      newns export co.h5 --hubbard-u 4 --hund-j 0.9 --double-counting fll --triqs impurity.h5
      newns export modes/ --friction friction_tensor.out
    """
    paths = files.checked(sources)
    matsubara, tables, output = files.matsubara, files.tables, files.output
    if matsubara or files.triqs or files.qutip:
        require_positive("the temperature", grids.temperature)
    rule = _double_counting(double_counting, subtract_mean_field)
    solves = any((files.fcidump, files.pyscf, files.triqs, files.qutip))
    if (hubbard_u or hund_j or rule != NONE.name) and not solves:
        raise InputError(f"U, J and double counting go only to a solver. Add {_SOLVERS}.")
    if files.friction or masses:
        if not files.friction or len(paths) > 1 or point is not None or spin_average:
            raise InputError("--friction and its --mass go alone. Export the Hamiltonian apart.")
        export_friction(sources, files.friction, masses, choices, json)
        return

    subject = _open(sources, choices, point, one_geometry=solves or bool(matsubara) or spin_average)
    plain = spin_averaged(subject) if spin_average else subject
    record: dict[str, Any] = {}
    finite = None
    if solves:
        problem = impurity(
            subject, hubbard_u, hund_j, double_counting=rule, spin_average=spin_average
        )
        record, finite = _write_for_solvers(problem, files, grids)
    if finite or output or tables or matsubara or not solves:
        hamiltonian = Hamiltonian.of(
            finite or discretize(plain, grids.bath, window=grids.bath_window)
        )
        if matsubara:
            write_matsubara(plain, matsubara, grids.temperature, grids.frequencies)
        if tables:
            write_tables(hamiltonian, tables)
        if output:
            write_hdf5(hamiltonian, output)
        record |= hamiltonian.record()
    (print_json if json else print_export)(record | {"files": paths})
    hint = f"Nothing was written: add -o, --tables, --matsubara, {_SOLVERS}."
    tell(f"Wrote {', '.join(map(str, paths))}" if paths else hint)
    if files.fcidump and plain.spins == 2:
        tell("The FCIDUMP is polarised (IUHF=1), which PySCF misreads. For PySCF use --pyscf.")


def _write_for_solvers(
    problem: Impurity, files: _Files, grids: _Grids
) -> tuple[dict[str, Any], Model | None]:
    """Return what was written, and the finite model if a solver needed one."""
    record: dict[str, Any] = {"labels": problem.model.labels, "impurity": problem.settings}
    finite = None
    if files.qutip:
        limits: dict[str, Any] = {"window": grids.bath_window, "max_poles": grids.max_poles}
        hierarchy = heom(problem, grids.temperature, grids.tolerance, **limits)
        hierarchy.save(files.qutip)
        record["qutip"] = hierarchy.record()
    if files.triqs:
        record["triqs"] = write_triqs(problem, files.triqs, grids.temperature, grids.frequencies)
    if files.pyscf or files.fcidump:
        small = problem.with_bath(grids.bath, window=grids.bath_window)
        finite, record["impurity"] = small.model, small.settings
        for path, write in ((files.pyscf, write_pyscf), (files.fcidump, write_fcidump)):
            if path:
                write(small, path)
    return record, finite


def _double_counting(choice: str | None, subtract_mean_field: bool) -> str:
    if choice is None:
        return HARTREE_FOCK.name if subtract_mean_field else NONE.name
    if find_rule(choice) is not HARTREE_FOCK and subtract_mean_field:
        raise InputError("--subtract-mean-field is a double counting too. Give only one.")
    return choice


def _open(sources: list[Path], choices: Choices, point: int | None, one_geometry: bool) -> Any:
    subject = open_subject(sources, choices)[0]
    if isinstance(subject, list):
        raise InputError(f"{sources[0]} is a finished model. Give it alone, or give the DFT runs.")
    if isinstance(subject, Model):
        if point is not None:
            raise InputError(
                "--point chooses from a landscape, and this is one model. Leave it out."
            )
        return subject
    return _at_point(subject, point, one_geometry)


def _at_point(landscape: Landscape, point: int | None, one_geometry: bool) -> Model | Landscape:
    last = len(landscape.models) - 1
    if point is None and one_geometry:
        raise InputError(
            "a solver's file, --matsubara and --spin-average hold one geometry. "
            f"Choose it with --point, from 0 to {last}."
        )
    if point is not None and not 0 <= point <= last:
        raise InputError(f"there is no point {point}. Choose from 0 to {last}.")
    return landscape if point is None else landscape.models[point]
