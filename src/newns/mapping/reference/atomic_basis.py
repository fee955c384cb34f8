"""The reference orbitals of a run in an atomic basis."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import eigh, polar
from scipy.spatial.transform import Rotation

from newns.arrays import Array, IntArray, RealArray, adjoint
from newns.electronic.adsorbate import joining_shifts
from newns.electronic.calculation import Calculation, indefinite_overlap
from newns.electronic.molecule import Molecule
from newns.errors import InputError, naming
from newns.mapping.reference.matching import Match, match, other_basis
from newns.mapping.reference.orbitals import (
    FreeStates,
    Reference,
    orthonormalized,
    reference_orbitals,
)
from newns.model.choice import OrbitalChoice
from newns.model.poles import symmetrized

_SAME_OVERLAP = 2e-3
_PAW_OVERLAP = 0.05  # its overlaps feel the neighbouring atoms' projectors
_OVERLAP_SLOPE = 4.0  # per Å that an atom has moved, at the most
_SPANNED = 1e-3


def placed_reference(
    calc: Calculation, adsorbate: IntArray, free: Calculation, choice: OrbitalChoice
) -> Reference:
    """Return the free run's orbitals on an adsorbate that is whole in cell 0."""
    with naming(getattr(free, "path", None)):
        doubts = method_doubts(calc, free)
        adsorbed = Molecule.of(calc.atoms, adsorbate, calc.orbitals)
        molecule = Molecule.of(free.atoms, np.arange(len(free.atoms)), free.orbitals)
        found = match(molecule, adsorbed)
        states = _states(free, molecule)
        rows = calc.orbitals.on_atoms(adsorbate)
        whole = calc.overlap.block((0, 0, 0)).real
        if np.array_equal(whole, np.eye(calc.size)):
            doubts.append(
                "The run's basis is orthonormal, as Wannier functions are, so its functions are "
                "not the free run's, and the levels and Δ still depend on how they were made."
            )
        _check_overlap(free, molecule, adsorbed, found, whole[np.ix_(rows, rows)])
        reference = reference_orbitals(states, adsorbed, found, choice)
    return replace(reference, doubts=(*doubts, *reference.doubts))


def method_doubts(run: Any, free: Any) -> list[str]:
    """Refuse a reference from another program or pseudopotential; warn of another functional."""
    if not isinstance(free, type(run)):
        raise InputError(
            f"the reference ({type(free).__name__}) is not a run of the slab's kind "
            f"({type(run).__name__}). Run the free adsorbate with the slab's program, and open "
            "it with newns.read."
        )
    ours, theirs = (str(x.origin.get("program") or "").lower().split()[:1] for x in (run, free))
    if ours and theirs and ours != theirs:
        raise InputError(
            f"the reference is from {free.origin['program']}, and the slab from "
            f"{run.origin['program']}. Run the free adsorbate with the slab's program and basis."
        )
    on_slab = run.origin.get("pseudopotentials") or {}
    for symbol, name in (free.origin.get("pseudopotentials") or {}).items():
        if on_slab.get(symbol, name) != name:
            raise InputError(
                f"the reference has the pseudopotential {name} for {symbol}, and the slab has "
                f"{on_slab[symbol]}. Run the free adsorbate with the slab's."
            )
    functionals = [str(x.origin.get("functional") or "") for x in (free, run)]
    if not all(functionals) or functionals[0].lower() == functionals[1].lower():
        return []
    return ["The reference was run with {}, and the slab with {}. Use one.".format(*functionals)]


def invariant(vectors: Array, overlap: Array, turns: RealArray) -> tuple[Array, RealArray] | None:
    """Return orthonormal orbitals with the point group on them, if it keeps their span.

    The free run's grid breaks that symmetry a little. Averaging over the group restores it.
    """
    for _ in range(3):
        exact = orthonormalized(vectors, overlap)
        own = (adjoint(exact) @ overlap @ turns @ exact).real
        if np.linalg.svd(own, compute_uv=False).min() < 1 - _SPANNED:
            return None
        own = np.array([polar(matrix)[0] for matrix in own])
        vectors = (turns @ exact @ own.swapaxes(1, 2)).mean(axis=0)
    return exact, own


def _states(free: Calculation, molecule: Molecule) -> FreeStates:
    hamiltonian, overlap = (matrix.real for matrix in free.matrices_at([0, 0, 0]))
    spin = 0
    try:
        if free.spins == 2:  # the fuller spin has the deeper levels
            levels = free.eigenvalues([0, 0, 0])
            spin = int(levels[:, levels.min(axis=0) < 0.5].sum(axis=1).argmin())
        overlap = _averaged(overlap, molecule)
        energies, vectors = eigh(_averaged(hamiltonian[spin], molecule), overlap)
    except np.linalg.LinAlgError:
        raise indefinite_overlap([0, 0, 0]) from None
    name = ("up", "down")[spin] if free.spins == 2 else "restricted"
    about = free.fermi_energy, free.electrons, name, free.path
    return FreeStates(molecule, overlap, energies, vectors, *about)


def _averaged(matrix: RealArray, molecule: Molecule) -> RealArray:
    """Give an atom or a linear molecule its full symmetry, which an open shell's run breaks."""
    orbitals = molecule.orbitals
    if molecule.is_atom:
        shell = np.unique([orbitals.l, orbitals.radial_index()], axis=1, return_inverse=True)[1]
        members = np.eye(shell.max() + 1)[shell.ravel()]
        alike = (orbitals.l[:, None] == orbitals.l) & (orbitals.m[:, None] == orbitals.m)
        radial = members.T @ (matrix * alike) @ members / members.sum(axis=0)
        return np.asarray(members @ radial @ members.T * alike)
    if not molecule.is_linear:
        return matrix
    frame, steps = molecule.axial_frame, 2 * orbitals.l.max() + 1
    angles = 2 * np.pi * np.arange(steps)[:, None] / steps
    mirrors = [frame @ np.diag([1, side, 1]) @ frame.T for side in (1, -1)]
    for group in (Rotation.from_rotvec(angles * frame[:, 2]).as_matrix(), mirrors):
        matrix = symmetrized(matrix, np.array([molecule.turn(each) for each in group]))
    return matrix


def _check_overlap(
    free: Calculation, molecule: Molecule, adsorbed: Molecule, found: Match, overlap: RealArray
) -> None:
    """Two bases can have the same shells. Their overlaps tell them apart."""
    turn, atom = molecule.turn(found.rotation)[found.rows], adsorbed.orbitals.atom
    joined = free.moved(joining_shifts(free.atoms, np.arange(len(free.atoms))))
    whole = joined.overlap.block((0, 0, 0)).real
    moved = (found.misses[atom, None] + found.misses[atom]) * (atom[:, None] != atom)
    paw = str(free.origin.get("program")).startswith("GPAW")
    change = abs(turn @ whole @ turn.T - overlap)
    beyond = change > (_PAW_OVERLAP if paw else _SAME_OVERLAP) + _OVERLAP_SLOPE * moved
    if beyond.any():
        raise other_basis(f"their overlaps differ by {change[beyond].max():.2g}")
