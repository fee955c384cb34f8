"""A PySCF mean-field object, molecular or periodic."""

from typing import Any

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers
from scipy.special import erfcinv

from newns.arrays import Array, RealArray, adjoint
from newns.electronic.calculation import Calculation
from newns.electronic.lattice import LatticeMatrix
from newns.errors import InputError, naming
from newns.readers.fermi import middle_of_gap, one_fermi_level
from newns.readers.interpolation import Interpolation, mesh_of
from newns.readers.method import method_of
from newns.readers.parsing import spin_orbit
from newns.readers.printed import Levels, check_levels
from newns.readers.shells import PYSCF
from newns.units import BOHR, HARTREE

_FRACTIONAL = 1e-6  # an occupation this far from 0 and 1 still gives μ to ten digits


def read_pyscf(mean_field: Any, *, fermi_energy: float | None = None) -> Calculation:
    """Read a converged RHF, UHF or ROHF object, or a Kohn–Sham one, with or without k-points.

    Its gradients, as `mean_field.nuc_grad_method().run()` returns them, stand for it with forces.
    """
    from pyscf import __version__

    forces = None
    if _is(mean_field, "GradientsBase"):
        gradient, mean_field = mean_field.de, mean_field.base
        forces = None if gradient is None else -HARTREE / BOHR * np.asarray(gradient)
    with naming(f"PySCF {type(mean_field).__name__}"):
        _check(mean_field)
        total_energy = getattr(mean_field, "e_zero", None) or mean_field.e_tot
        is_reduced = hasattr(getattr(mean_field, "kpts", None), "kpts_ibz")
        whole = mean_field.to_khf() if is_reduced else mean_field
        mol = whole.mol
        atoms = _atoms(mol)
        shells: list[list[int]] = [[] for _ in atoms]
        for shell in range(mol.nbas):
            shells[mol.bas_atom(shell)] += [mol.bas_angular(shell)] * mol.bas_nctr(shell)
        orbitals, order, _ = PYSCF.standardize(shells)

        overlap = np.reshape(whole.get_ovlp(), (-1, mol.nao, mol.nao))
        _check_geometry(whole, overlap)
        fock = _fock(whole, overlap)
        matrices = [*(HARTREE * fock), overlap]
        inverse = np.argsort(order)
        matrices = [each[:, inverse[:, None], inverse] for each in matrices]
        notes, mesh, kpoints = [], None, np.zeros((1, 3))
        if atoms.pbc.any():
            kpoints = mol.get_scaled_kpts(np.reshape(whole.kpts, (-1, 3)))
            mesh = mesh_of(kpoints) if len(kpoints) > 1 else (1, 1, 1)
            if mesh is None:
                raise InputError("its k-points are not a regular mesh. Use cell.make_kpts.")
            interpolation = Interpolation(atoms, orbitals.atom, kpoints, mesh)
            *hamiltonian, lattice_overlap = map(interpolation.matrix, matrices)
            notes.append(interpolation.check_decay(lattice_overlap))
        else:
            blocks = (LatticeMatrix.from_blocks([[0, 0, 0]], each) for each in matrices)
            *hamiltonian, lattice_overlap = blocks
        if fermi_energy is None:
            fermi_energy = _fermi_level(mean_field, *_states(whole, fock), notes)
        basis = mol.basis if isinstance(mol.basis, dict) else {"": mol.basis}
        names = {key: name if isinstance(name, str) else "custom" for key, name in basis.items()}
        method = method_of(getattr(mean_field, "xc", "HF"), names)
        calc = Calculation(
            atoms,
            orbitals,
            tuple(hamiltonian),
            lattice_overlap,
            fermi_energy,
            total_energy=HARTREE * total_energy,
            kmesh=mesh or (1, 1, 1),
            electrons=mol.nelectron if getattr(mean_field, "mu0", None) is None else None,
            origin={"program": f"PySCF {__version__}", **method},
            notes=tuple(notes),
            forces=forces,
        )
        remedy = "Call its kernel() again, without a level shift, and read it unchanged."
        check_levels(calc, _own_levels(whole, calc.spins, kpoints[0]), "its mo_energy", remedy)
        return calc


def _is(mean_field: Any, *kinds: str) -> bool:
    return any(kind.__name__ in kinds for kind in type(mean_field).__mro__)


def _check(mean_field: Any) -> None:
    if not _is(mean_field, "SCF"):
        raise InputError("this is not a mean-field object. Give one such as dft.RKS(mol).run().")
    spinors = _is(mean_field, "GHF", "KGHF", "DHF", "X2C1E_GSCF")
    if spinors or type(mean_field).__module__ in ("pyscf.x2c.x2c", "pyscf.x2c.dft"):
        raise spin_orbit("its orbitals are spinors")
    if mean_field.mo_coeff is None:
        raise InputError("it has not been run. Call its kernel() first.")
    if not mean_field.converged:
        raise InputError("the SCF cycle did not converge. Raise max_cycle or add smearing.")
    mol = mean_field.mol
    if mol.cart and max(map(mol.bas_angular, range(mol.nbas))) > 1:
        raise InputError("its d functions are Cartesian. Repeat the run with cart=False.")


def _check_geometry(mean_field: Any, overlap: Array) -> None:
    orbitals = _leaves(mean_field.mo_coeff, 2)[0]
    orbitals = orbitals[:, _leaves(mean_field.mo_occ, 1)[0] > _FRACTIONAL]
    if len(orbitals) != overlap.shape[-1] or not np.allclose(
        adjoint(orbitals) @ overlap[0] @ orbitals, np.eye(orbitals.shape[1]), rtol=0, atol=1e-5
    ):
        raise InputError("its atoms or basis changed after the run. Call its kernel() again.")


def _own_levels(mean_field: Any, spins: int, k: RealArray) -> list[Levels]:
    """Return the occupied levels at the first k-point: a level shift moves only the others."""
    if _is(mean_field, "ROHF", "KROHF"):  # its energies are of neither spin's matrix
        return []
    energies, filling = (_leaves(each, 1) for each in (mean_field.mo_energy, mean_field.mo_occ))
    if getattr(mean_field, "sigma", None) and np.any(mean_field.level_shift):
        return []
    firsts = range(0, len(energies), len(energies) // spins)
    occupied = [np.cumprod(filling[i][np.argsort(energies[i])] > _FRACTIONAL).sum() for i in firsts]
    return [
        Levels(k, spin, HARTREE * np.sort(energies[first])[:count])
        for spin, (first, count) in enumerate(zip(firsts, occupied, strict=True))
    ]


def _atoms(mol: Any) -> Atoms:
    names = map(mol.atom_pure_symbol, range(mol.natm))
    atoms = Atoms([name if name in atomic_numbers else "X" for name in names])  # X is a ghost
    atoms.positions = mol.atom_coords() * BOHR
    if hasattr(mol, "lattice_vectors"):
        atoms.cell = mol.lattice_vectors() * BOHR
        atoms.pbc = np.arange(3) < mol.dimension
    return atoms


def _fock(mean_field: Any, overlap: Array) -> Array:
    """Return F of shape (spin, nk, n, n): S C e C† S where C is complete, which costs nothing."""
    size = overlap.shape[-1]
    spins = 2 if _is(mean_field, "UHF", "KUHF", "ROHF", "KROHF") else 1
    energies = np.concatenate(_leaves(mean_field.mo_energy, 1))
    complete = len(energies) == spins * len(overlap) * size and abs(energies).max() < 1e10
    if complete and not np.any(mean_field.level_shift) and not _is(mean_field, "ROHF", "KROHF"):
        duals = overlap @ np.reshape(mean_field.mo_coeff, (spins, -1, size, size))
        return np.asarray(duals * energies.reshape(spins, -1, 1, size) @ adjoint(duals))
    # get_fock, unlike get_veff, includes a solvent. Outside an SCF cycle it adds no level shift.
    fock = mean_field.get_fock(dm=mean_field.make_rdm1())
    if _is(mean_field, "ROHF", "KROHF"):
        fock = fock.focka, fock.fockb
    return np.reshape(np.asarray(fock), (spins, *overlap.shape))


def _leaves(nested: Any, axes: int) -> list[Array]:
    """Return the arrays of each spin and k-point, which PySCF nests and may leave ragged."""
    if isinstance(nested, np.ndarray) and nested.ndim == axes:
        return [np.asarray(nested)]
    return [leaf for each in nested for leaf in _leaves(each, axes)]


def _states(mean_field: Any, fock: Array) -> tuple[list[RealArray], list[RealArray]]:
    """Return each spin's energies c†Fc in Hartree and occupations from 0 to 1, over all k."""
    orbitals = _leaves(mean_field.mo_coeff, 2)
    occupations = np.concatenate(_leaves(mean_field.mo_occ, 1))
    if _is(mean_field, "ROHF", "KROHF"):
        orbitals, occupations = orbitals * 2, np.r_[occupations > 0, occupations > 1] * 1.0
    elif len(fock) == 1:
        occupations = occupations / 2
    pairs = zip(orbitals, np.concatenate(fock), strict=True)
    parts = [(c.conj() * (f @ c)).sum(axis=0).real for c, f in pairs]
    # Where PySCF drops a linear dependence, it leaves a column of zeros.
    real = np.concatenate([c.any(axis=0) for c in orbitals])
    ends = np.cumsum([len(part) for part in parts])[fock.shape[1] - 1 : -1 : fock.shape[1]]
    energies = np.where(real, np.concatenate(parts), np.inf)
    return np.split(energies, ends), np.split(occupations, ends)


def _fermi_level(
    mean_field: Any, energies: list[RealArray], filling: list[RealArray], notes: list[str]
) -> float:
    """Return μ in eV. PySCF keeps only the occupations that it gave, so they are inverted."""
    width = getattr(mean_field, "sigma", None)
    levels, gaps = [], []
    for energy, occupation in zip(energies, filling, strict=True):
        state = np.argmin(abs(occupation - 0.5))
        share = occupation[state]
        if width and _FRACTIONAL < share < 1 - _FRACTIONAL:
            gaussian = mean_field.smearing_method.lower() != "fermi"
            offset = erfcinv(2 * share) if gaussian else np.log(1 / share - 1)
            levels.append(HARTREE * (energy[state] - width * offset))
        else:
            full, empty = (
                HARTREE * energy[x] for x in (occupation > _FRACTIONAL, occupation <= _FRACTIONAL)
            )
            gaps.append((full.max(initial=-np.inf), empty.min(initial=np.inf)))
    if not levels:
        return middle_of_gap(gaps, notes)
    notes.append("The Fermi level is the smearing's μ.")
    # A spin with a gap shares the other's level if that lies in the gap, and else ends at its edge.
    return one_fermi_level([*levels, *(np.clip(levels[0], *sorted(gap)) for gap in gaps)], notes)
