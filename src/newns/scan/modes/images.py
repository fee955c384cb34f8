"""The runs that symmetry makes of a displaced one.

An operation turns only the change from the undisplaced run. A program's grids seldom have the
site's whole symmetry, and what they break would otherwise count as a response to the step.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from newns.arrays import IntArray, RealArray
from newns.electronic.calculation import Calculation
from newns.electronic.lattice import LatticeMatrix
from newns.electronic.symmetry import GENERIC_K, Operation, symmetry_errors
from newns.errors import InputError
from newns.scan.modes.displacements import Image, Site

_BROKEN_OVERLAP = 0.02
_BROKEN_HAMILTONIAN = 0.2  # eV


def turned_vectors(vectors: RealArray, operation: Operation) -> RealArray:
    """Return the image of one vector on each atom, (atoms, 3)."""
    result = np.empty_like(vectors)
    result[operation.image] = vectors @ operation.cartesian.T
    return result


def image_run(centre: Calculation, displaced: Calculation, image: Image) -> Calculation:
    """Return the run at an image's geometry. Both runs have their atoms where the site has."""
    operation = image.operation
    if np.array_equal(operation.fractional, np.eye(3)):
        return displaced
    turn = _turn(centre, operation)
    shifts = np.empty_like(operation.shifts)
    shifts[operation.image] = -operation.shifts

    def turned(before: LatticeMatrix, after: LatticeMatrix) -> LatticeMatrix:
        change = _turned(_sum(after, before, -1), operation, turn, shifts[centre.orbitals.atom])
        return _sum(before, change, 1)

    forces = None
    if centre.forces is not None and displaced.forces is not None:
        forces = centre.forces + turned_vectors(displaced.forces - centre.forces, operation)
    return replace(
        displaced,
        atoms=image.displacement.apply(centre.atoms),
        hamiltonian=tuple(map(turned, centre.hamiltonian, displaced.hamiltonian)),
        overlap=turned(centre.overlap, displaced.overlap),
        forces=forces,
    )


def require_symmetric(centre: Calculation, site: Site) -> None:
    """Refuse a run whose basis or electrons lack the symmetry of its atoms."""
    if len(site.operations) > 1:
        turns = [_turn(centre, operation) for operation in site.operations]
        errors = symmetry_errors(centre, site.operations, turns, GENERIC_K).max(axis=0)
        if errors[0] > _BROKEN_HAMILTONIAN or errors[1] > _BROKEN_OVERLAP:
            raise _lacks_symmetry(centre, f"H differs by {errors[0]:.2g} eV, S by {errors[1]:.1g}")


def _turn(centre: Calculation, operation: Operation) -> Any:
    turn = operation.on_orbitals(centre.orbitals)
    if turn is None:
        raise _lacks_symmetry(centre, "its orbitals cannot be turned")
    return turn


def _lacks_symmetry(centre: Calculation, sign: str) -> InputError:
    return InputError(
        f"{centre.path or 'the undisplaced run'} lacks the symmetry of its atoms ({sign}). "
        "Set symmetry = false in [coordinate], and run the further displacements."
    )


def _turned(
    matrix: LatticeMatrix, operation: Operation, turn: Any, home: IntArray
) -> LatticeMatrix:
    blocks = (turn @ matrix.block(cell) @ turn.T for cell in matrix.translations)
    cells = matrix.translations @ operation.fractional.T
    return LatticeMatrix.from_blocks(cells, blocks).moved(home)


def _sum(first: LatticeMatrix, second: LatticeMatrix, factor: int) -> LatticeMatrix:
    cells = np.unique(np.r_[first.translations, second.translations], axis=0)
    blocks = (first.block(cell) + factor * second.block(cell) for cell in cells)
    return LatticeMatrix.from_blocks(cells, blocks)
