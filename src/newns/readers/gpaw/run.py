"""A GPAW calculator or `.gpw` file as a Calculation."""

import os
import shutil
import subprocess
import sys
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, cast

import numpy as np
from ase import Atoms

from newns.electronic.calculation import Calculation, Mesh
from newns.errors import InputError, naming
from newns.formatting import mesh_name
from newns.readers.fermi import one_fermi_level
from newns.readers.folders import head, matching, only_run, plain_name, unpacked
from newns.readers.gpaw import extract
from newns.readers.interpolation import Interpolation, mesh_of
from newns.readers.method import method_of
from newns.readers.printed import Levels, check_levels
from newns.readers.shells import GPAW

_MAGIC = b"- of UlmGPAW"


def recognizes(path: Path) -> bool:
    """Whether this is a `.gpw` file, or a folder that holds one."""
    if path.is_dir():
        return bool(matching(path, r".*\.gpw"))
    return plain_name(path).lower().endswith(".gpw") or head(path, len(_MAGIC)) == _MAGIC


def read_gpaw_calculator(calculator: Any, *, fermi_energy: float | None = None) -> Calculation:
    """Read a converged calculator in LCAO mode."""
    with naming("the GPAW calculator"):
        try:
            return _calculation(extract.extract(calculator), fermi_energy, {})
        except extract.Refusal as refusal:
            raise InputError(str(refusal)) from None


def read_gpaw(path: Path, *, fermi_energy: float | None = None) -> Calculation:
    """Read a `.gpw` file. It holds no matrices, so GPAW makes them again from its density."""
    if path.is_dir():
        path = only_run(path, matching(path, r".*\.gpw"))
    with naming(path), unpacked(path) as plain, TemporaryDirectory() as scratch:
        if head(plain)[257:262] == b"ustar":
            raise InputError(
                "it is in the tar format that GPAW used before version 1.2, and can no longer "
                "restart from. Repeat the run in LCAO mode with a current GPAW."
            )
        if not head(plain).startswith((b"- of Ulm", b"AFFormat")):
            raise InputError("it is not a .gpw file of GPAW. Write one with calc.write('run.gpw').")
        target = Path(scratch) / "matrices.npz"
        _run_extraction(plain.resolve(), target)
        with np.load(target, allow_pickle=False) as arrays:
            return _calculation(dict(arrays), fermi_energy, {"path": str(path)})


def _interpreters() -> list[str]:
    """Return the Pythons that may have GPAW, the likeliest first."""
    if chosen := os.environ.get("NEWNS_GPAW_PYTHON"):
        return [chosen]
    found = [sys.executable] if find_spec("gpaw") else []
    if command := shutil.which("gpaw"):
        first_line = head(Path(command), 500).decode(errors="replace").partition("\n")[0]
        found += [word for word in first_line.removeprefix("#!").split() if "python" in word]
    return [*found, "/usr/bin/python3"]


def _run_extraction(source: Path, target: Path) -> None:
    for python in filter(shutil.which, _interpreters()):
        finished = subprocess.run(
            [python, extract.__file__, source, target],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            env={**os.environ, "PYTHONIOENCODING": "utf-8", "PYTHONDONTWRITEBYTECODE": "1"},
            check=False,
        )
        if finished.returncode == 0:
            return
        cause = finished.stderr.strip().rpartition("\n")[2]
        if finished.returncode == extract.REFUSED:
            raise InputError(cause)
        if finished.returncode != extract.NO_GPAW:
            raise InputError(
                f"GPAW cannot restart from it ({cause[:200]}). If it is cut off, copy it again; "
                "otherwise give GPAW the version, setups and basis files that the run used."
            )
    raise InputError(
        "a .gpw file needs GPAW, which was not found. Install it (`pip install gpaw` or "
        "`apt install gpaw`), or set NEWNS_GPAW_PYTHON to a Python that has it."
    )


def _calculation(
    arrays: Mapping[str, Any], fermi_energy: float | None, origin: dict[str, str]
) -> Calculation:
    atoms = Atoms(arrays["numbers"], arrays["positions"], cell=arrays["cell"], pbc=arrays["pbc"])
    owner, l = np.asarray(arrays["shell_atom"]), np.asarray(arrays["shell_l"])
    orbitals, _, _ = GPAW.standardize([l[owner == atom].tolist() for atom in range(len(atoms))])
    # GPAW's phases refer to its wrapped atoms. Turn them to the atoms where the user put them.
    wraps = np.rint(atoms.get_scaled_positions(wrap=False) - arrays["wrapped"])
    phases = np.exp(2j * np.pi * arrays["kpoints"] @ wraps[orbitals.atom].T)
    gauge = phases[:, :, None] * phases.conj()[:, None, :]
    mesh = tuple(map(int, arrays["mesh"]))
    interpolation = Interpolation(atoms, orbitals.atom, arrays["kpoints"], cast(Mesh, mesh))
    *hamiltonian, overlap = (
        interpolation.matrix(matrices * gauge)
        for matrices in (*arrays["hamiltonian"], arrays["overlap"])
    )
    notes = [f"H(R) and S(R) were made from the run's density, on a {mesh_name(mesh)} mesh."]
    level = one_fermi_level(arrays["fermi_levels"], notes) if fermi_energy is None else fermi_energy
    method = method_of(str(arrays["functional"]), str(arrays["basis"]))
    calc = Calculation(
        atoms,
        orbitals,
        tuple(hamiltonian),
        overlap,
        level,
        total_energy=float(arrays["total_energy"]),
        kmesh=mesh_of(arrays["run_kpoints"]),
        electrons=float(arrays["electrons"]),
        origin={"program": f"GPAW {arrays['version']}", **origin, **method},
        notes=tuple(notes),
        forces=arrays["forces"] if len(arrays["forces"]) else None,
    )
    printed = [Levels(arrays["own_kpoint"], *each) for each in enumerate(arrays["own_levels"])]
    remedy = "A solvent or another added potential is lost on a restart: use a plain GPAW run."
    check_levels(calc, printed, "the run", remedy)
    return calc
