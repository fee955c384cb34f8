"""Formats that users give and newns does not read: each one's name, and what to give instead."""

import re
from dataclasses import dataclass
from pathlib import Path

from newns.errors import InputError
from newns.readers.folders import head, plain_name

_MATRICES = "Give the folder of a run that saved its matrices"
_ARRAYS = "Give its H(R) and S(R) to newns.read as arrays"
_WANNIER = "Make local orbitals with Wannier90 (write_hr, write_xyz), and give its _hr.dat file"
_SIESTA = "Run SIESTA with `Save.HS true`, and give its .HSX file"
_AIMS_DOS = "FHI-aims's DOS file, whose l columns are sums over shells and no orbitals"
_AIMS = "Give the folder of a run with `output_rs_matrices plain`, or a table of single orbitals"
_QE = "Give the run's folder, with the atomic_proj.xml of projwfc.x"
_VASP = "Give the folder of a run with a LOCPROJ file"


@dataclass(frozen=True)
class Foreign:
    """A format, known by a pattern of its files' names or of their first bytes."""

    what: str
    instead: str
    names: str = ""
    start: bytes = b""

    def refusal(self, path: Path) -> InputError:
        """Return the error for a file of this format."""
        return InputError(f"{path} is {self.what}. {self.instead}.")


_FORMATS = (
    Foreign(
        "VASP's DOSCAR, whose projections end at the PAW spheres and are no orbitals",
        _VASP,
        r"DOSCAR(\.lobster)?",
        rb"\A *\d+ +\d+ +[01] +\d+\s*\n.*\n.*\n *CAR\b",
    ),
    Foreign("a VASP file with no projections", _VASP, "EIGENVAL|CHG(CAR)?|LOCPOT|OSZICAR|INCAR"),
    Foreign(
        "the XML file of a PDOS from SIESTA or ABACUS, which is smeared with Gaussians",
        f"{_MATRICES}: SIESTA's .HSX (Save.HS true), or ABACUS's .csr (out_mat_hs2 1)",
        start=rb"<pdos>\s*<nspin>",
    ),
    Foreign(
        "CP2K's PDOS file, whose rows are eigenvalues with weights summed over atoms and shells",
        "Give the folder of a run with &KS_CSR_WRITE and &S_CSR_WRITE",
        start=rb"(?i)# *Projected DOS for (atomic kind|list)|MO Eigenvalue \[",
    ),
    Foreign(
        f"{_AIMS_DOS}, and whose zero is the vacuum level",
        f"{_AIMS}, and its Fermi level with --fermi-energy",
        start=rb"(?i)energy reference for this output is the vacuum",
    ),
    Foreign(_AIMS_DOS, _AIMS, start=rb"(?i)energy reference for this output is"),
    Foreign(
        "a k-resolved PDOS of Quantum ESPRESSO, with a curve for each k-point",
        _QE,
        start=rb"# *ik +E *\(eV\)",
    ),
    Foreign(
        "Quantum ESPRESSO's DOS of the whole cell",
        _QE,
        start=rb"# *E *\(eV\) +dos(up)?\(E\).*(pdos(up)?|Int dos)\(E\)",
    ),
    Foreign(
        "a spin–orbit PDOS of Quantum ESPRESSO",
        "Repeat the run restricted or with collinear spin",
        r".*pdos_atm.*_j ?\d.*",
        rb"ldos\(E\) +pdos\(E\)_",
    ),
    Foreign(
        "the DOS of a whole cell, from SIESTA or ABACUS",
        _MATRICES,
        r"(?-i:.+\.DOS|TDOS|DOS[12](_smearing\.dat)?)",
    ),
    Foreign("a band structure", _MATRICES, r".+(_band\.dat|\.bands(\.gnu)?)|BANDS_\d\.dat"),
    Foreign("a SIESTA file with no matrices", _SIESTA, r".+\.(?-i:DM|TSDE|WFSX|RHO|VT|VH)"),
    Foreign(
        "a NetCDF file, as SIESTA writes, and is not read", _SIESTA, r".+\.nc", rb"\ACDF[\1\2]"
    ),
    Foreign(
        "output of DFTB+, which is not read",
        _ARRAYS,
        r"(ham|over)(real|sqr)\d?\.dat|dftb_.*\.hsd",
        rb"KPT +\d+ +SPIN +\d+ +KWEIGHT",
    ),
    Foreign(
        "output of OpenMX, which is not read",
        _ARRAYS,
        r".+\.(scfout|P?DOS\.(Gaussian|Tetrahedron).*)",
        rb"calculated by OpenMX",
    ),
    Foreign(
        "output of Gaussian or ORCA, which is not read",
        _ARRAYS,
        r".+\.(fchk?|gbw)",
        rb"Entering Gaussian System|\* O +R +C +A \*",
    ),
    Foreign("a Molden file, which has no Hamiltonian", _MATRICES, start=rb"(?i)\[Molden Format\]"),
    Foreign(
        "output of CASTEP or ABINIT, which has no local orbitals",
        _WANNIER,
        r".+\.(castep|abo)",
        rb"Version \S+ of ABINIT",
    ),
    Foreign(
        "a checkpoint file, as PySCF writes, which has no matrices",
        "Give newns.read the converged mean-field object",
        r".+\.chk",
    ),
    Foreign(
        "a structure or a grid, and has no Hamiltonian",
        _MATRICES,
        r"(POSCAR|CONTCAR)(\.\w+)?|.+\.((ext)?xyz|cif|traj|pdb|xsf|cube|vasp)",
    ),
    Foreign(
        "a spreadsheet",
        "If it is a PDOS, save it as CSV, and use `newns build` with --broadening",
        r".+\.(xlsx?|ods)",
    ),
)


def foreign_format(path: Path) -> Foreign | None:
    """Return a file's format, if it is one that is known and not read."""
    name = plain_name(path)
    start = head(path).replace(b"\0", b"").replace(b"\t", b" ")  # also UTF-16
    for each in _FORMATS:
        named = re.fullmatch(each.names, name, re.IGNORECASE)
        if named or (each.start and re.search(each.start, start)):
            return each
    return None
