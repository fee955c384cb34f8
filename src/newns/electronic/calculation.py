"""What one DFT run gave."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike
from scipy.linalg import eigh

from newns.arrays import ComplexArray, IntArray, RealArray
from newns.electronic.archive_writer import write_archive
from newns.electronic.lattice import LatticeMatrix
from newns.electronic.orbitals import Orbitals, whole_numbers
from newns.errors import InputError, naming, require_finite, require_positive
from newns.files import PathLike

Mesh = tuple[int, int, int]
_STORED_VALUES = ("fermi_energy", "total_energy", "kmesh", "electrons", "forces")


def not_a_run(given: object) -> InputError:
    """Return the error for an object that stands where a run should."""
    return InputError(f"a {type(given).__name__} is not a calculation. Get one from newns.read.")


def indefinite_overlap(k: ArrayLike) -> InputError:
    """Return the error for an S(k) that has no Cholesky factor."""
    return InputError(
        f"the overlap matrix is not positive definite at k = {np.asarray(k).round(4).tolist()}. "
        "Write all cells with a lower threshold, or use a less diffuse basis."
    )


class RunRecord:
    """What a run has in any basis."""

    atoms: Atoms
    orbitals: Orbitals
    kmesh: Mesh | None
    origin: Mapping[str, Any]
    notes: tuple[str, ...]

    @property
    def path(self) -> str | None:
        """The file or folder that it was read from."""
        return self.origin.get("path")

    @property
    def size(self) -> int:
        """The number of orbitals in the cell."""
        return len(self.orbitals)

    def _stored(self) -> dict[str, Any]:
        """Return the arrays that both kinds of archive hold."""
        return {
            "symbols": self.atoms.get_chemical_symbols(),
            "positions": self.atoms.positions,
            "cell": self.atoms.cell[:],
            "masses": self.atoms.arrays.get("masses"),
            "record": json.dumps({"origin": dict(self.origin), "notes": self.notes}, default=str),
            **{f"orbital_{name}": values for name, values in vars(self.orbitals).items()},
            **{key: getattr(self, key) for key in _STORED_VALUES},
        }

    def _check_scalars(self) -> None:
        for name, check in (
            ("fermi_energy", require_finite),
            ("total_energy", require_finite),
            ("electrons", require_positive),
        ):
            if name == "fermi_energy" or getattr(self, name) is not None:
                object.__setattr__(self, name, check(name, getattr(self, name)))
        if self.kmesh is not None:
            mesh = whole_numbers("kmesh", self.kmesh)
            if mesh.shape != (3,) or mesh.min() < 1:
                raise InputError(f"kmesh is {mesh.tolist()}. Give three numbers of at least 1.")
            object.__setattr__(self, "kmesh", tuple(mesh.tolist()))


@dataclass(frozen=True, eq=False, repr=False)
class Calculation(RunRecord):
    """A structure with its Kohn–Sham matrices H(R) and S(R). Get one from `newns.read`.

    Attributes:
        atoms: the structure, in Å.
        orbitals: integer arrays `atom`, `l` and `m`, of shape (n,).
        hamiltonian: one matrix for each spin, in eV, not shifted by the Fermi level.
        overlap: the overlap of the basis.
        fermi_energy: in eV.
        total_energy: in eV, extrapolated to zero smearing, if known.
        kmesh: the run's own mesh, if known.
        electrons: the valence electrons in the cell, if known.
        origin: where it came from; "path" and "program" are the usual keys, and "functional"
            and "basis" name those of the run, if it tells them.
        notes: what the reader had to assume.
        forces: in eV/Å, of shape (atoms, 3), if the run computed them. With smearing they are
            the slope of the free energy, not of `total_energy`.
    """

    atoms: Atoms
    orbitals: Orbitals
    hamiltonian: tuple[LatticeMatrix, ...]
    overlap: LatticeMatrix
    fermi_energy: float
    total_energy: float | None = None
    kmesh: Mesh | None = None
    electrons: float | None = None
    origin: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    forces: RealArray | None = None

    def __post_init__(self) -> None:
        with naming(self.path):
            self._check_shapes()
            self._check_numbers()
            self._check_scalars()
            self._check_forces()

    def _check_shapes(self) -> None:
        if self.spins not in (1, 2):
            raise InputError(
                f"the Hamiltonian has {self.spins} spin components. Spin–orbit and non-collinear "
                "runs are not supported: use a restricted or a collinear one."
            )
        sizes = [matrix.size for matrix in (*self.hamiltonian, self.overlap)]
        if set(sizes) != {self.size}:
            raise InputError(
                f"{self.size} orbitals are listed, but H has {sizes[0]} and S has {sizes[-1]}. "
                "Take all of them from one run."
            )
        if not 0 <= self.orbitals.atom.min() <= self.orbitals.atom.max() < len(self.atoms):
            raise InputError(
                f"an orbital is on none of the {len(self.atoms)} atoms. Count the atoms from 0."
            )

    def _check_numbers(self) -> None:
        if not (np.isfinite(self.atoms.positions).all() and np.isfinite(self.atoms.cell[:]).all()):
            raise InputError("the positions or the cell hold NaN or infinity. Repeat the run.")
        vectors = self.atoms.cell[:][self.atoms.cell[:].any(axis=1)]
        if len(vectors) and np.linalg.matrix_rank(vectors) < len(vectors):
            raise InputError("the cell's vectors are not independent. Give them as rows, in Å.")

    def _check_forces(self) -> None:
        if self.forces is None:
            return
        forces = np.asarray(self.forces)
        numeric = forces.dtype.kind in "iuf" and np.isfinite(forces).all()
        if forces.shape != (len(self.atoms), 3) or not numeric:
            raise InputError(f"forces must be ({len(self.atoms)}, 3) finite numbers, in eV/Å.")
        object.__setattr__(self, "forces", forces.astype(float))

    def __repr__(self) -> str:
        spin = "polarised" if self.spins == 2 else "restricted"
        return f"<Calculation {self.atoms.get_chemical_formula()}, {self.size} orbitals, {spin}>"

    @property
    def spins(self) -> int:
        """1 for a restricted run, 2 for a polarised one."""
        return len(self.hamiltonian)

    @property
    def is_real(self) -> bool:
        """Whether H(R) and S(R) are real, so that k and −k are equivalent."""
        return all(matrix.is_real for matrix in (*self.hamiltonian, self.overlap))

    def overlap_at(self, k: ArrayLike) -> ComplexArray:
        """Return S(k) = Σ_R exp(2πi k·R) S(R), of shape (n, n), for a fractional k."""
        return self.overlap.at(_kpoints(k))

    def matrices_at(self, k: ArrayLike) -> tuple[ComplexArray, ComplexArray]:
        """Return H(k) − E_F S(k) in eV, (…, spin, n, n), and S(k), (…, n, n), for k (…, 3)."""
        overlap = self.overlap_at(k)
        hamiltonian = np.stack([matrix.at(k) for matrix in self.hamiltonian], axis=-3)
        hamiltonian -= self.fermi_energy * overlap[..., None, :, :]
        return hamiltonian, overlap

    def eigenvalues(self, k: ArrayLike) -> RealArray:
        """Solve H(k)C = S(k)C·e at a fractional k. Returns e − E_F in eV, of shape (spin, n)."""
        hamiltonian, overlap = self.matrices_at(k)
        try:
            return np.array([eigh(h, overlap, eigvals_only=True) for h in hamiltonian])
        except np.linalg.LinAlgError:
            with naming(self.path):
                raise indefinite_overlap(k) from None

    def moved(self, shifts: IntArray) -> "Calculation":
        """Return the same crystal, with each atom replaced by its image shifts[atom] cells away."""
        if not np.any(shifts):
            return self
        atoms = self.atoms.copy()
        atoms.positions += shifts @ atoms.cell[:]
        of_orbitals = shifts[self.orbitals.atom]
        hamiltonian = tuple(matrix.moved(of_orbitals) for matrix in self.hamiltonian)
        overlap = self.overlap.moved(of_orbitals)
        return replace(self, atoms=atoms, hamiltonian=hamiltonian, overlap=overlap)

    def save(self, path: PathLike) -> None:
        """Write the `.npz` archive, which `newns.read` opens."""
        arrays = {**self._stored(), "pbc": self.atoms.pbc}
        write_archive(path, arrays, (*self.hamiltonian, self.overlap), self.orbitals.have_shapes)


def _kpoints(k: ArrayLike) -> RealArray:
    points = np.asarray(k, dtype=float)
    if points.shape[-1:] != (3,) or not np.isfinite(points).all():
        raise InputError(f"k is {points.tolist()}. Give three fractional coordinates.")
    return points
