"""Run H on Al(111) in CP2K, PySCF and GPAW, for validation/programs.py.

    python validation/programs_dft.py FOLDER [RUN ...]

The system is a 1×1 cell of three layers with H on the fcc site: PBE, a Γ-centred 7×7 mesh
and Fermi smearing of 0.1 eV in every program. Runs that are already in FOLDER are kept.
"""

import subprocess
import sys
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms, units
from ase.build import add_adsorbate, fcc111
from scipy.linalg import eigh
from scipy.special import expit

import newns

MESH = 7
SMEARING = 0.1  # eV

CP2K_INPUT = """\
&GLOBAL
  PROJECT h_al
  PRINT_LEVEL MEDIUM
&END GLOBAL
&FORCE_EVAL
  &DFT
    BASIS_SET_FILE_NAME BASIS_MOLOPT
    POTENTIAL_FILE_NAME GTH_POTENTIALS
    &MGRID
      CUTOFF 200
    &END MGRID
    &KPOINTS
      SCHEME MONKHORST-PACK {mesh} {mesh} 1
    &END KPOINTS
    &SCF
      EPS_SCF 1e-5
      ADDED_MOS 8
      &SMEAR
        METHOD FERMI_DIRAC
        ELECTRONIC_TEMPERATURE {temperature:.2f}
      &END SMEAR
      &MIXING
        METHOD BROYDEN_MIXING
      &END MIXING
    &END SCF
    &XC
      &XC_FUNCTIONAL PBE
      &END XC_FUNCTIONAL
    &END XC
    &PRINT
      &KS_CSR_WRITE
        REAL_SPACE
        BINARY
      &END KS_CSR_WRITE
      &S_CSR_WRITE
        REAL_SPACE
        BINARY
      &END S_CSR_WRITE
    &END PRINT
  &END DFT
  &SUBSYS
    &CELL
{cell}
    &END CELL
    &COORD
{coordinates}
    &END COORD
    &KIND Al
      BASIS_SET {basis}
      POTENTIAL GTH-PBE-q3
    &END KIND
    &KIND H
      BASIS_SET {basis}
      POTENTIAL GTH-PBE-q1
    &END KIND
  &END SUBSYS
&END FORCE_EVAL
"""

GPAW_INPUT = """\
from ase.io import read
from gpaw import GPAW, FermiDirac

atoms = read("atoms.xyz")
atoms.calc = GPAW(
    mode="lcao", basis={basis!r}, xc="PBE", h=0.18, txt="gpaw.txt",
    kpts=dict(size=({mesh}, {mesh}, 1), gamma=True), occupations=FermiDirac({smearing}),
)
atoms.get_potential_energy()
atoms.calc.write("h_al.gpw")
"""


def slab() -> Atoms:
    atoms = fcc111("Al", (1, 1, 3), a=4.05)
    add_adsorbate(atoms, "H", 0.95, "fcc")
    atoms.center(vacuum=4.5, axis=2)
    atoms.pbc = True
    atoms.info.clear()
    return atoms


def run_cp2k(folder: Path, basis: str) -> None:
    atoms = slab()
    vectors = zip("ABC", atoms.cell, strict=True)
    text = CP2K_INPUT.format(
        mesh=MESH,
        temperature=SMEARING / units.kB,
        basis=basis,
        cell="\n".join(f"      {name} {x:.9f} {y:.9f} {z:.9f}" for name, (x, y, z) in vectors),
        coordinates="\n".join(f"      {a.symbol} {a.x:.9f} {a.y:.9f} {a.z:.9f}" for a in atoms),
    )
    (folder / "h_al.inp").write_text(text)
    subprocess.run(["cp2k.psmp", "-i", "h_al.inp", "-o", "h_al.out"], cwd=folder, check=True)


def run_gpaw(folder: Path, basis: str) -> None:
    ase.io.write(folder / "atoms.xyz", slab())
    (folder / "run.py").write_text(GPAW_INPUT.format(basis=basis, mesh=MESH, smearing=SMEARING))
    subprocess.run(["gpaw", "python", "run.py"], cwd=folder, check=True)


def density_matrix(calc, k):
    """Return the density matrix of an sp basis at k, in PySCF's order."""
    (hamiltonian,), overlap = calc.matrices_at(k)
    energies, states = eigh(hamiltonian, overlap)
    moves = np.where(calc.orbitals.m == 1, -2, calc.orbitals.l)  # (y, z, x) to (x, y, z)
    states = states[np.argsort(np.arange(calc.size) + moves)]
    return 2 * expit(-energies / SMEARING) * states @ states.conj().T


def run_pyscf(folder: Path, basis: str) -> None:
    from pyscf.pbc import dft, gto

    atoms = slab()
    cell = gto.M(
        atom=list(zip(atoms.get_chemical_symbols(), atoms.positions, strict=True)),
        a=atoms.cell[:],
        basis=basis,
        pseudo="gth-pbe",
        ke_cutoff=70,
        output=str(folder / "pyscf.log"),
        verbose=4,
    )
    mean_field = dft.KRKS(cell, cell.make_kpts([MESH, MESH, 1]), xc="pbe").multigrid_numint()
    mean_field = mean_field.smearing(sigma=SMEARING / units.Hartree, method="fermi")
    # From PySCF's own guess the charge sloshes across the slab for many cycles.
    guess = newns.read(ensure(folder.parent, "cp2k-szv"))
    density = [density_matrix(guess, k) for k in cell.get_scaled_kpts(mean_field.kpts)]
    mean_field.run(np.array(density), conv_tol=1e-6)
    newns.read(mean_field).save(folder / "h_al.npz")


RUNS = {
    "cp2k-dzvp": (run_cp2k, "DZVP-MOLOPT-SR-GTH", "h_al.out"),
    "gpaw-dzp": (run_gpaw, "dzp", "h_al.gpw"),
    "cp2k-szv": (run_cp2k, "SZV-MOLOPT-SR-GTH", "h_al.out"),
    "pyscf-szv": (run_pyscf, "gth-szv-molopt-sr", "h_al.npz"),
    "gpaw-sz": (run_gpaw, "sz(dzp)", "h_al.gpw"),
}


def ensure(root: Path, name: str) -> Path:
    """Return the output of one run, and make it first if it is not there."""
    run, basis, output = RUNS[name]
    folder = root / name
    if not (folder / output).exists():
        folder.mkdir(parents=True, exist_ok=True)
        run(folder, basis)
    return folder / output


if __name__ == "__main__":
    for wanted in sys.argv[2:] or RUNS:
        print(ensure(Path(sys.argv[1]), wanted))
