"""The directions along which a set of geometries differ, and the derivatives that they allow."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase import Atoms
from ase.geometry import find_mic
from numpy.typing import ArrayLike

from newns.arrays import IntArray, RealArray
from newns.electronic.adsorbate import select_atoms
from newns.electronic.symmetry import site_operations
from newns.errors import InputError, require_positive

Masses = Mapping[Any, float | str] | Sequence[float] | str

SAME_GEOMETRY = 1e-6  # Å
NOISY_STEP, LONG_STEP, LONGEST_STEP = 5e-4, 0.1, 1.0  # Å
_ISOTOPES = {"D": 2.014102, "T": 3.016049}  # amu
_NEW_DIRECTION = 0.02  # of the longest step; less is rounding, or the bend of a path


@dataclass(frozen=True, eq=False)
class Displacements:
    """A least-squares plane through the geometries, in mass-weighted coordinates q = √m r.

    Attributes:
        offsets: each geometry's positions less the first one's, (geometries, atoms, 3), in Å.
        masses: in amu, (atoms,).
        directions: orthonormal, (directions, atoms, 3).
        weights: ∂X/∂q_d = Σ_g weights[d, g] X_g, in 1/(√amu Å).
    """

    offsets: RealArray
    masses: RealArray
    directions: RealArray
    weights: RealArray

    @classmethod
    def between(cls, structures: Sequence[Atoms], masses: Masses | None = None) -> "Displacements":
        """Compare structures of the same atoms in the same cell, by the minimum image."""
        first = structures[0]
        offsets = np.array([nearest_offsets(first, atoms) for atoms in structures])
        return cls.of(offsets, atom_masses(first, masses))

    @classmethod
    def of(cls, offsets: RealArray, masses: RealArray) -> "Displacements":
        """Find the directions, longest first, from the first geometry to the others."""
        _check_steps(offsets)
        weighted = (offsets * np.sqrt(masses)[:, None]).reshape(len(offsets), -1)
        left, directions = weighted.copy(), []
        longest = np.linalg.norm(weighted, axis=1).max()
        while (lengths := np.linalg.norm(left, axis=1)).max() > _NEW_DIRECTION * longest:
            chosen = np.flatnonzero(lengths > 0.999 * lengths.max())[0]
            direction = left[chosen] / lengths[chosen]
            left -= np.outer(left @ direction, direction)
            leading = direction[abs(direction) > 0.6 * abs(direction).max()][0]
            directions.append(direction * np.sign(leading))
        coordinates = weighted @ np.transpose(directions)
        weights = np.linalg.pinv(coordinates - coordinates.mean(axis=0))
        return cls(offsets, masses, np.reshape(directions, (-1, *offsets.shape[1:])), weights)

    @property
    def moving(self) -> IntArray:
        """The atoms that take part in the motion."""
        travel = np.linalg.norm(self.offsets, axis=-1).max(axis=0)
        return np.flatnonzero(travel > _NEW_DIRECTION * travel.max())

    @property
    def moving_masses(self) -> dict[int, float]:
        """The mass of each of those, in amu."""
        return {int(atom): float(self.masses[atom]) for atom in self.moving}

    def centre(self, first: Atoms) -> Atoms:
        """Return the mean geometry, with these masses."""
        atoms = first.copy()
        atoms.positions += self.offsets.mean(axis=0)
        atoms.set_masses(self.masses)
        return atoms  # type: ignore[no-any-return]

    def parts_of(self, modes: ArrayLike) -> RealArray:
        """Return the unit vectors of mass-weighted modes, (modes, directions)."""
        vectors, shape = np.asarray(modes, float), self.directions.shape[1:]
        if vectors.shape[1:] != shape or not vectors.any(axis=(1, 2)).all():
            raise InputError(
                f"the modes have the shape {vectors.shape}. Give (modes, {shape[0]}, 3), none zero."
            )
        parts = np.tensordot(vectors, self.directions, ([1, 2], [1, 2]))
        lengths = np.linalg.norm(parts, axis=1)
        for mode in np.flatnonzero(~(lengths > 0.99 * np.linalg.norm(vectors, axis=(1, 2)))):
            raise InputError(
                f"mode {mode} leaves the directions in which the runs differ. Add runs that are "
                "displaced along it."
            )
        return np.asarray(parts / lengths[:, None])

    def along(self, modes: ArrayLike) -> "Displacements":
        """Return the same span with these modes as its directions, if they are a basis of it."""
        parts = self.parts_of(modes)
        if len(parts) != len(self.weights) or not np.allclose(parts @ parts.T, np.eye(len(parts))):
            return self
        directions = np.tensordot(parts, self.directions, 1)
        return Displacements(self.offsets, self.masses, directions, parts @ self.weights)

    def describe(self, symbols: Sequence[str]) -> list[str]:
        """Name each direction by the atoms' relative displacements, as in "C z +1, O z −0.75"."""
        moving, names = self.moving, []
        present = [symbols[atom] for atom in moving]
        for direction in self.directions:
            moves = (direction / np.sqrt(self.masses)[:, None])[moving]
            moves /= abs(moves).max()
            parts = [
                f"{present[i]}{moving[i] if present.count(present[i]) > 1 else ''} {'xyz'[axis]}"
                + f" {moves[i, axis]:+.2g}"
                for i, axis in np.argwhere(abs(moves) > 0.05)
            ]
            text = ", ".join(parts[:4]) + ", …" * (len(parts) > 4)
            names.append(text if len(parts) > 1 else text.rsplit(" ", 1)[0])
        return names

    def doubts(self) -> list[str]:
        """Warn of steps that are too long or too short for a derivative."""
        longest = _separations(self.offsets).max()
        if longest > LONG_STEP * (1 + 1e-6):
            return [
                f"The geometries are {longest:.2g} Å apart, too far for a derivative: the result "
                "is a mean over that distance. Use steps of about ±0.01 Å."
            ]
        if longest < NOISY_STEP:
            return [
                f"The geometries are only {longest:.1g} Å apart, so the noise of the DFT runs may "
                "outweigh their difference. Use steps of about ±0.01 Å."
            ]
        return []

    def symmetry_breaking(self, first: Atoms, adsorbate: IntArray) -> list[int]:
        """Return the directions along which any invariant of the site, such as η, has no slope.

        The site is that of the mean geometry or, for a one-sided step, of any one geometry.
        """
        tolerance = min(1e-3, _separations(self.offsets).max() / 10)
        moves = self.directions / np.sqrt(self.masses)[:, None]
        kept = np.ones(len(moves))
        for offset in (self.offsets.mean(axis=0), *self.offsets):
            atoms = first.copy()
            atoms.positions += offset
            operations = site_operations(atoms, adsorbate, tolerance)
            symmetric = np.zeros_like(moves)
            for operation in operations:
                symmetric[:, operation.image] += moves @ operation.cartesian.T / len(operations)
            shares = np.linalg.norm(symmetric, axis=(1, 2)) / np.linalg.norm(moves, axis=(1, 2))
            kept = np.minimum(kept, shares)
        return np.flatnonzero(kept < 0.05).tolist()


def nearest_offsets(first: Atoms, other: Atoms) -> RealArray:
    """Return each atom's move from one structure to the other, by the minimum image, in Å."""
    periodic = first.cell[:].any(axis=1)
    return np.asarray(find_mic(other.positions - first.positions, first.cell, periodic)[0], float)


def _separations(offsets: RealArray) -> RealArray:
    """Return the largest move of an atom between each two geometries."""
    return np.array([np.linalg.norm(offsets - one, axis=-1).max(axis=-1) for one in offsets])


def _check_steps(offsets: RealArray) -> None:
    separations = _separations(offsets)
    remedy = "Give runs in which the adsorbate is displaced by about ±0.01 Å."
    for a, b in np.argwhere(np.triu(separations < SAME_GEOMETRY, 1)):
        raise InputError(f"inputs {a + 1} and {b + 1} have the same geometry. {remedy}")
    if (longest := separations.max()) > LONGEST_STEP:
        raise InputError(
            f"the geometries are {longest:.3g} Å apart, too far for a derivative. {remedy}"
        )


def atom_masses(atoms: Atoms, masses: Masses | None) -> RealArray:
    """Return the structure's masses in amu, with the user's changes.

    `masses` has one number for each atom; or maps symbols or indices to amu, "D" or "T"; or is
    the same as text, such as "C=13.003,O=17.999".
    """
    result = np.array(atoms.get_masses(), float)
    if isinstance(masses, str):
        pairs = re.sub(r"\s*[=:]\s*", "=", masses.strip())
        words = [word.split("=") for word in re.split(r"[\s,;]+", pairs) if word]
        if not words or any(len(word) != 2 for word in words):
            raise InputError(f"'{masses}' sets no mass. Write H=2.014, H=D or 12=13.003, in amu.")
        masses = {name: value for name, value in words}  # noqa: C416
    if isinstance(masses, Mapping):
        for name, value in masses.items():
            mass = _ISOTOPES.get(str(value).upper(), value)
            result[select_atoms(atoms, name)] = require_positive(f"the mass of {name}", mass)  # type: ignore[arg-type]
    elif masses is not None:
        if np.shape(masses) != result.shape:
            raise InputError(f"give {len(atoms)} masses, or a mapping such as {{'H': 2.014}}.")
        result = np.array([require_positive("a mass", mass) for mass in masses])
    return result
