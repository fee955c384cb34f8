"""The adsorbate's normal modes on a frozen surface, from the forces of displaced runs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from ase import Atoms
from ase.data import covalent_radii
from ase.units import invcm
from scipy.linalg import orth

from newns.arrays import RealArray
from newns.scan.modes.displacements import Displacement, Site
from newns.scan.modes.images import turned_vectors
from newns.units import AMU, HBAR

LARGEST_FORCE = 0.05  # eV/Å, on an atom at a minimum
_DEGENERATE = 1e-6  # of the largest curvature
_DRIFT, _DRIFT_SHARE = 10.0, 0.03  # cm⁻¹, and of a frequency; a shift above both is warned of
_BONDED = 1.3  # times the covalent radii


@dataclass(frozen=True, eq=False)
class Vibrations:
    """Normal modes, the stiffest first.

    Attributes:
        atoms: the undisplaced structure, with the masses that were used.
        hessian: ∂²E/∂R∂R of the adsorbate's atoms, (3N, 3N), in eV/Å².
        forces: on the adsorbate's atoms where they stand, (N, 3), in eV/Å.
        quanta: ħω in eV. An imaginary one is given as negative.
        directions: orthonormal in mass-weighted coordinates, (modes, atoms, 3).
        names: such as "C–O stretch".
        balanced: the frequencies in cm⁻¹, had the forces on all atoms kept their sum. They differ
            by what the program's real-space grid adds.
    """

    atoms: Atoms
    hessian: RealArray
    forces: RealArray
    quanta: RealArray
    directions: RealArray
    names: tuple[str, ...]
    balanced: RealArray

    @classmethod
    def of(
        cls,
        site: Site,
        displacements: Sequence[Displacement],
        forces: Sequence[RealArray],
        masses: RealArray,
    ) -> "Vibrations":
        """Take the forces on all atoms of the undisplaced run, and then of each displaced one."""
        centre, *displaced = forces
        changes = np.array(displaced) - centre
        hessian = _hessian(site, displacements, changes)
        weights = np.repeat(masses[site.adsorbate], 3) ** -0.5
        curvatures, vectors = np.linalg.eigh(hessian * np.outer(weights, weights))
        curvatures, vectors = curvatures[::-1], _along_axes(curvatures[::-1], vectors[:, ::-1])
        atoms = site.atoms.copy()
        atoms.set_masses(masses)
        directions = np.zeros((len(curvatures), len(atoms), 3))
        directions[:, site.adsorbate] = vectors.T.reshape(len(curvatures), -1, 3)
        moves = weights[:, None] * vectors
        mended = _hessian(site, displacements, _balanced(displacements, changes))
        quanta, balanced = map(_quanta, (curvatures, np.diag(moves.T @ mended @ moves)))
        names, held = _names(atoms[site.adsorbate], vectors.T), centre[site.adsorbate]
        return cls(atoms, hessian, held, quanta, directions, names, balanced / invcm)

    @property
    def frequencies(self) -> RealArray:
        """In cm⁻¹. An imaginary one is given as negative."""
        return np.asarray(self.quanta / invcm)

    @property
    def moves(self) -> RealArray:
        """Each mode's Cartesian displacements, (modes, atoms, 3), of which the longest is 1."""
        moves = self.directions / np.sqrt(self.atoms.get_masses())[:, None]
        return np.asarray(moves / np.linalg.norm(moves, axis=2).max(axis=1)[:, None, None])

    def doubts(self) -> list[str]:
        """Say if the structure is not at a minimum, or the forces are too rough for a mode."""
        doubts = []
        if (force := np.linalg.norm(self.forces, axis=1).max()) > LARGEST_FORCE:
            doubts.append(
                f"The structure is not at a minimum: a force of {force:.2f} eV/Å acts on the "
                "adsorbate, which shifts the frequencies. Relax it with the same settings."
            )
        is_free = len(self.forces) == len(self.atoms)  # nothing holds such a molecule in its place
        modes = [
            (name, own, other)
            for name, own, other in zip(self.names, self.frequencies, self.balanced, strict=True)
            if not is_free or "stretch" in name or "bend" in name
        ]
        if unstable := [name for name, own, _ in modes if own < 0]:
            doubts.append(
                f"The structure is not at a minimum: the frequency of {', '.join(unstable)} is "
                "imaginary. Unless you mean a saddle, relax it, or use a finer real-space grid."
            )
        if rough := [
            f"{name} from {wavenumber(own)} to {wavenumber(other)}"
            for name, own, other in modes
            if abs(own - other) > max(_DRIFT, _DRIFT_SHARE * abs(own))
        ]:
            doubts.append(
                "The sum of the forces changes as an atom moves, which only the program's grid "
                f"can cause. Taking that out moves {', '.join(rough)} cm⁻¹. Use a finer real-space "
                "grid, and a tight SCF tolerance."
            )
        return doubts


def wavenumber(frequency: float) -> str:
    """Return a frequency in whole cm⁻¹, such as "322" or, if it is negative, "23i"."""
    return f"{abs(frequency):.0f}" if frequency > -0.5 else f"{-frequency:.0f}i"


def _quanta(curvatures: RealArray) -> RealArray:
    return np.asarray(np.sign(curvatures) * HBAR * np.sqrt(abs(curvatures) / AMU))


def _balanced(displacements: Sequence[Displacement], changes: RealArray) -> RealArray:
    """Take each net force off the atom that moved (Frederiksen et al., PRB 75, 205413)."""
    balanced = changes.copy()
    if changes.any(axis=(0, 2)).all():  # a program may print no force on a fixed atom
        balanced[np.arange(len(changes)), [each.atom for each in displacements]] -= changes.sum(1)
    return balanced


def _hessian(site: Site, displacements: Sequence[Displacement], changes: RealArray) -> RealArray:
    """Return central differences of the forces, averaged over the site's symmetry."""
    count, own = len(site.atoms), site.adsorbate
    steps, responses = [], []
    for pair in site.pairs(displacements):
        step = np.zeros((count, 3))
        step[pair[0].displacement.atom] = pair[0].displacement.vector - pair[1].displacement.vector
        one, other = (turned_vectors(changes[each.source], each.operation) for each in pair)
        for operation in site.operations:
            steps.append(turned_vectors(step, operation)[own].ravel())
            responses.append(turned_vectors(other - one, operation)[own].ravel())
    hessian = np.linalg.lstsq(np.array(steps), np.array(responses), rcond=None)[0]
    return np.asarray((hessian + hessian.T) / 2)


def _along_axes(curvatures: RealArray, vectors: RealArray) -> RealArray:
    """Turn degenerate modes to lie along x, then y, and fix all signs."""
    vectors = vectors.copy()
    axis_of_row = np.arange(len(vectors)) % 3
    breaks = np.flatnonzero(-np.diff(curvatures) > _DEGENERATE * abs(curvatures).max()) + 1
    for members in np.split(np.arange(len(curvatures)), breaks):
        span = vectors[:, members]
        vectors[:, members] = span @ np.linalg.eigh(span.T * axis_of_row @ span)[1]
    leading = (abs(vectors) > 0.9 * abs(vectors).max(axis=0)).argmax(axis=0)
    return np.asarray(vectors * np.sign(vectors[leading, np.arange(len(vectors))]))


def _names(molecule: Atoms, modes: RealArray) -> tuple[str, ...]:
    """Name each mode by the motion that holds most of its kinetic energy."""
    roots = np.sqrt(molecule.get_masses())[:, None]
    arms = molecule.positions - molecule.get_center_of_mass()
    shifts = np.array([(roots * axis).ravel() for axis in np.eye(3)]) / np.linalg.norm(roots)
    spins = np.array([(roots * np.cross(axis, arms)).ravel() for axis in np.eye(3)])
    rotations = orth(spins.T, rcond=0.02) if len(molecule) > 1 else spins.T
    sideways = "parallel" if len(molecule) == 1 else "frustrated translation"
    names = []
    for mode in modes:
        along, rotation = (shifts @ mode) ** 2, np.sum((mode @ rotations) ** 2)
        heading = _heading(mode.reshape(-1, 3))
        shares = {
            "height": along[2],
            sideways + heading: along[:2].sum(),
            "frustrated rotation" + heading: rotation,
            _internal_name(molecule, mode.reshape(-1, 3)): 1 - along.sum() - rotation,
        }
        names.append(max(shares, key=shares.__getitem__))
    seen: Counter[str] = Counter()
    for place, name in enumerate(list(names)):
        seen[name] += 1
        names[place] += f" {seen[name]}" if seen[name] > 1 else ""
    return tuple(names)


def _heading(mode: RealArray) -> str:
    """Return the direction in the surface along which a mode moves, if it has one."""
    lengths, axes = np.linalg.eigh(mode[:, :2].T @ mode[:, :2])
    if lengths[1] < 0.8:
        return ""
    angle = round(np.degrees(np.arctan2(axes[1, 1], axes[0, 1]))) % 180
    return {0: " x", 90: " y"}.get(angle, f" at {angle}°")


def _internal_name(molecule: Atoms, mode: RealArray) -> str:
    masses, radii = molecule.get_masses(), covalent_radii[molecule.numbers]
    moves = mode / np.sqrt(masses)[:, None]
    stretches: dict[str, float] = {}
    for i, j in combinations(range(len(molecule)), 2):
        bond = molecule.positions[j] - molecule.positions[i]
        if len(molecule) == 2 or np.linalg.norm(bond) < _BONDED * (radii[i] + radii[j]):
            name = "–".join(sorted(molecule.symbols[[i, j]], key=lambda s: (s == "H", s)))
            reduced = masses[i] * masses[j] / (masses[i] + masses[j])
            share = reduced * ((moves[j] - moves[i]) @ bond) ** 2 / (bond @ bond)
            stretches[name] = stretches.get(name, 0.0) + share
    if sum(stretches.values()) < 0.5:
        return "bend"
    return f"{max(stretches, key=stretches.__getitem__)} stretch"
