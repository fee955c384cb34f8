"""The fewest displaced geometries from which the site's symmetry gives all 6N."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from ase import Atoms

from newns.arrays import IntArray, RealArray
from newns.electronic.adsorbate import joining_shifts
from newns.electronic.symmetry import Operation, site_operations
from newns.errors import InputError

DEFAULT_STEP = 0.01  # Å
# Relaxed structures are symmetric only so far. The error of an image is first order in it.
SYMMETRY_TOLERANCE = 5e-3  # Å
_SAME_DIRECTION = 1e-3
_WELL_SPREAD = 0.4  # the least volume of three unit vectors that count as a basis


@dataclass(frozen=True, eq=False)
class Displacement:
    """One atom, moved by a vector in Å."""

    atom: int
    vector: RealArray

    def apply(self, structure: Atoms) -> Atoms:
        """Return the displaced structure."""
        atoms: Atoms = structure.copy()
        atoms.positions[self.atom] += self.vector
        return atoms

    def label(self, structure: Atoms) -> str:
        """Return text such as "C12 +z"."""
        parts = zip("xyz", self.vector / np.linalg.norm(self.vector), strict=True)
        axes = "".join(f"{'+' if x > 0 else '-'}{axis}" for axis, x in parts if abs(x) > 0.05)
        return f"{structure.symbols[self.atom]}{self.atom} {axes}"


@dataclass(frozen=True, eq=False)
class Image:
    """What an operation makes of the displaced run with the index `source`."""

    source: int
    operation: Operation
    displacement: Displacement


@dataclass(frozen=True, eq=False)
class Site:
    """A structure whose adsorbate is in one piece, and the operations that leave it as it is."""

    atoms: Atoms
    adsorbate: IntArray
    operations: list[Operation]

    @classmethod
    def of(cls, structure: Atoms, adsorbate: IntArray, *, symmetry: bool = True) -> "Site":
        """Find the symmetry. An operation must also keep the starting magnetic moments."""
        atoms = structure.copy()
        atoms.positions += joining_shifts(atoms, adsorbate) @ atoms.cell[:]
        moments = atoms.get_initial_magnetic_moments()
        found = site_operations(atoms, adsorbate, SYMMETRY_TOLERANCE)
        kept = [each for each in found if np.allclose(moments[each.image], moments)]
        return cls(atoms, adsorbate, kept if symmetry else kept[:1])

    def displacements(self, step: float = DEFAULT_STEP) -> list[Displacement]:
        """Return the displacements to run, for one of each set of equivalent atoms.

        A lone atom may move obliquely. A molecule's atoms move along the site's axes, because an
        oblique step mixes the anharmonicity of a stiff bond into the soft modes.
        """
        chosen = []
        for atom in self.adsorbate.tolist():
            if any(each.image[atom] < atom for each in self.operations):
                continue
            turns = np.array([op.cartesian for op in self.operations if op.image[atom] == atom])
            directions = _fewest_directions(turns, oblique=len(self.adsorbate) == 1)
            chosen += [Displacement(atom, step * direction) for direction in directions]
        return chosen

    def pairs(self, displacements: Sequence[Displacement]) -> list[tuple[Image, Image]]:
        """Return three opposite pairs of images for each atom, along independent directions."""
        images = [
            Image(source, turn, Displacement(int(turn.image[d.atom]), turn.cartesian @ d.vector))
            for turn in self.operations  # the identity is first, so real runs are preferred
            for source, d in enumerate(displacements)
        ]
        pairs = []
        for atom in self.adsorbate.tolist():
            own = [image for image in images if image.displacement.atom == atom]
            opposed = [
                (one, other)
                for one, other in combinations(own, 2)
                if _are_opposite(one.displacement.vector, other.displacement.vector)
            ]
            vectors = np.reshape([one.displacement.vector for one, _ in opposed], (-1, 3))
            if (basis := _best_basis(vectors)) is None:
                raise InputError(
                    f"atom {atom} ({self.atoms.symbols[atom]}) is not displaced both ways along "
                    "three directions. Write the inputs again, and run all of them."
                )
            pairs += [opposed[index] for index in basis]
        return pairs


def _are_opposite(one: RealArray, other: RealArray) -> bool:
    return bool(np.linalg.norm(one + other) < _SAME_DIRECTION * np.linalg.norm(one))


def _best_basis(vectors: RealArray) -> list[int] | None:
    """Return the three vectors that are nearest to orthogonal, if they are well spread."""
    if len(vectors) < 3:
        return None
    left = vectors / np.linalg.norm(vectors, axis=1)[:, None]
    chosen, volume = [], 1.0
    for _ in range(3):
        lengths = np.linalg.norm(left, axis=1)
        chosen.append(int(np.argmax(lengths > lengths.max() - 1e-6)))
        volume *= lengths[chosen[-1]]
        if volume < _WELL_SPREAD:
            return None
        unit = left[chosen[-1]] / lengths[chosen[-1]]
        left = left - np.outer(left @ unit, unit)
    return chosen


def _fewest_directions(turns: RealArray, *, oblique: bool) -> list[RealArray]:
    """Return unit vectors whose images under `turns` are a basis and its opposite."""

    def with_opposite(direction: RealArray) -> list[RealArray]:
        reverses = any(_are_opposite(direction, image) for image in turns @ direction)
        return [direction] if reverses else [direction, -direction]

    candidates = [with_opposite(direction) for direction in _candidates(turns, oblique)]
    best: list[RealArray] = [sign * axis for axis in np.eye(3) for sign in (1, -1)]
    for count in (1, 2, 3):
        for group in combinations(candidates, count):
            directions = [direction for each in group for direction in each]
            if len(directions) < len(best):
                images = np.concatenate([turns @ each[0] for each in group])
                if _best_basis(images) is not None:
                    best = directions
    return best


def _candidates(turns: RealArray, oblique: bool) -> Iterator[RealArray]:
    """Yield the Cartesian axes, then the site's own, then the diagonals between them."""
    axes: list[RealArray] = list(np.eye(3))
    for turn in turns:
        values, vectors = np.linalg.eigh(turn + turn.T)
        if abs(values[2] - values[0]) > 0.1:  # the axis of a rotation, or a mirror's normal
            axis = vectors[:, 0] if values[1] - values[0] > 0.1 else vectors[:, 2]
            axes += [axis, np.cross(axis, [0, 0, 1])]
    axes = _distinct(axes)
    yield from axes
    if oblique:
        for count in (2, 3):
            for group in map(np.array, combinations(axes, count)):
                if np.allclose(group @ group.T, np.eye(count), atol=_SAME_DIRECTION):
                    yield group.sum(axis=0) / np.sqrt(count)


def _distinct(vectors: list[RealArray]) -> list[RealArray]:
    """Return unit vectors along different lines, with signs that no eigensolver decides."""
    kept: list[RealArray] = []
    for vector in vectors:
        if np.linalg.norm(vector) > 0.1:
            unit = vector / np.linalg.norm(vector) * np.sign(vector[abs(vector) > 0.05][0])
            if all(abs(unit @ other) < 1 - 1e-6 for other in kept):
                kept.append(unit)
    return kept
