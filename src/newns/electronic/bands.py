"""What one plane-wave run gave."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from ase import Atoms

from newns.arrays import ComplexArray, IntArray, RealArray
from newns.electronic.calculation import Mesh, RunRecord
from newns.electronic.folding import Folding
from newns.electronic.npz import write_npz
from newns.electronic.orbitals import Orbitals, whole_numbers
from newns.errors import InputError, naming
from newns.files import PathLike

ARCHIVE_VERSION = 1
REQUIRED_ARRAYS = ("kpoints", "weights", "energies", "rows", "projections")
OPTIONAL_ARRAYS = ("overlaps", "shell_weights", "lowdin_charges")
_LARGEST = 1e6

Run = TypeVar("Run")


@dataclass(frozen=True, eq=False, repr=False)
class Bands(RunRecord):
    """The bands ψ of a plane-wave run, projected on atomic orbitals χ. Get one from `newns.read`.

    It has no H(R), so its k-points are all that there is.

    Attributes:
        atoms: the structure, in Å.
        orbitals: the χ, as integer arrays `atom`, `l` and `m` of shape (n,).
        kpoints: fractional, (k, 3); the irreducible ones if the run used symmetry.
        weights: of the k-points; they sum to 1.
        energies: (spin, k, band), in eV, not shifted by the Fermi level.
        rows: the orbitals whose projections are kept: all but those of a large slab's metal.
        projections: ⟨χ|ψ⟩ for χ in the home cell, (spin, k, row, band).
        overlaps: the overlap O(k) of the χ, (k, row, row), if the program writes it.
        folding: the symmetry that reduced the mesh.
        fermi_energy: in eV.
        shell_weights: each band's Löwdin weight on each shell of `orbitals`,
            (spin, k, shell, band), if known.
        lowdin_charges: the electrons in each Löwdin orbital, (spin, n), if known. A restricted
            run's count both spins.
        total_energy: in eV, extrapolated to zero smearing, if known.
        kmesh: the run's mesh, if known.
        electrons: the valence electrons in the cell, if known.
        forces: in eV/Å, (atoms, 3), if known.
        origin: where it came from; "path" and "program" are the usual keys.
        notes: what the reader had to assume.
    """

    atoms: Atoms
    orbitals: Orbitals
    kpoints: RealArray
    weights: RealArray
    energies: RealArray
    rows: IntArray
    projections: ComplexArray
    overlaps: ComplexArray | None
    folding: Folding
    fermi_energy: float
    shell_weights: RealArray | None = None
    lowdin_charges: RealArray | None = None
    total_energy: float | None = None
    kmesh: Mesh | None = None
    electrons: float | None = None
    forces: RealArray | None = None
    origin: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        with naming(self.path):
            object.__setattr__(self, "rows", whole_numbers("rows", self.rows))
            self._check_arrays()
            self._check_structure()
            self._check_scalars()

    def _check_arrays(self) -> None:
        if self.energies.ndim != 3 or self.spins not in (1, 2) or not self.energies.size:
            raise InputError(f"its energies have shape {self.energies.shape}. Repeat the run.")
        (spins, points, bands), rows = self.energies.shape, self.rows.size
        for name, shape in {
            "energies": (spins, points, bands),
            "kpoints": (points, 3),
            "weights": (points,),
            "rows": (rows,),
            "projections": (spins, points, rows, bands),
            "overlaps": (points, rows, rows),
            "shell_weights": (spins, points, len(self.shells), bands),
            "lowdin_charges": (spins, self.size),
            "forces": (len(self.atoms), 3),
        }.items():
            values = getattr(self, name)
            if values is None:
                continue
            kinds = "fc" if name in ("projections", "overlaps") else "fi"
            if values.shape != shape or values.dtype.kind not in kinds:
                raise InputError(f"its {name} do not fit the rest. Take all from one run.")
            if not all(float(abs(part).max(initial=0)) < _LARGEST for part in values):
                raise InputError(f"its {name} hold NaN or a huge number. Repeat the run.")
        if self.weights.min() < 0 or abs(self.weights.sum() - 1) > 1e-6:
            raise InputError("the weights of its k-points do not sum to 1. Repeat the run.")

    def _check_structure(self) -> None:
        cell = self.atoms.cell[:]
        placed = np.all(abs(np.r_[cell, self.atoms.positions]) < _LARGEST)
        if not placed or np.linalg.matrix_rank(cell, tol=1e-3) < 3:
            raise InputError("its cell or its positions are impossible. Copy the files again.")
        known = np.isin(self.orbitals.atom, range(len(self.atoms)))
        if not (self.size and known.all() and np.isin(self.rows, range(self.size)).all()):
            raise InputError("its orbitals do not fit its atoms. Take all files from one run.")
        list(self.folding.operations(self.atoms))

    def __repr__(self) -> str:
        spin = "polarised" if self.spins == 2 else "restricted"
        return f"<Bands {self.atoms.get_chemical_formula()}, {self.count} bands, {spin}>"

    @property
    def spins(self) -> int:
        """1 for a restricted run, 2 for a polarised one."""
        return len(self.energies)

    @property
    def count(self) -> int:
        """The number of bands."""
        return int(self.energies.shape[-1])

    @property
    def shells(self) -> Orbitals:
        """One orbital of each shell, as `shell_weights` counts them."""
        return self.orbitals[np.flatnonzero(self.orbitals.m == 0)]

    @property
    def reach(self) -> float:
        """The energy up to which no band is missing at any k, in eV from the Fermi level."""
        return float(self.energies.max(axis=-1).min() - self.fermi_energy)

    def save(self, path: PathLike) -> None:
        """Write the `.npz` archive, which `newns.read` opens."""
        arrays = {
            "bands_version": ARCHIVE_VERSION,
            **self._stored(),
            **{f"symmetry_{name}": values for name, values in vars(self.folding).items()},
            **{key: getattr(self, key) for key in REQUIRED_ARRAYS + OPTIONAL_ARRAYS},
        }
        write_npz(path, arrays.items(), level=3)


def with_matrices(run: Run | Bands, purpose: str) -> Run:
    """Return a run, unless it is a plane-wave one. `purpose` is what needs its H(R)."""
    if isinstance(run, Bands):
        with naming(run.path):
            raise InputError(
                f"{purpose} needs H(R), which a plane-wave run lacks. Use a run in an atomic "
                "basis (SIESTA, CP2K, FHI-aims, ABACUS or GPAW)."
            )
    return run
