"""The point group of an adsorption site, and the irreps of the orbitals on it."""

from dataclasses import dataclass

import numpy as np
from ase.geometry import find_mic

from newns.analysis.decomposition.point_groups import PointGroup, point_group
from newns.analysis.decomposition.populations import Probe
from newns.arrays import IntArray, RealArray
from newns.electronic.symmetry import Operation, site_operations
from newns.errors import InputError
from newns.model.model import Model
from newns.model.source import Source

SITE_TOLERANCE = 3e-3  # Å; a relaxed structure keeps its group, and a step of 0.01 Å does not
_TRACE = 0.01  # of an orbital's norm, below which an irrep goes unnamed


@dataclass(frozen=True)
class Site:
    """The operations that leave the adsorbate in its place."""

    source: Source
    operations: list[Operation]

    @classmethod
    def of(cls, source: Source) -> "Site":
        """Find them from the structure alone."""
        return cls(source, site_operations(source.atoms, source.adsorbate, SITE_TOLERANCE))

    @property
    def group(self) -> PointGroup:
        """Their point group; C1 if there is no symmetry."""
        return point_group(np.array([operation.cartesian for operation in self.operations]))

    def projectors(self, rows: IntArray) -> dict[str, RealArray] | None:
        """Return each irrep's projector on orbitals that mix only among themselves.

        None means that the orbitals have no shapes, or do not form whole shells.
        """
        orbitals = self.source.orbitals[rows]
        turns = [operation.on_orbitals(orbitals) for operation in self.operations]
        if any(turn is None for turn in turns):
            return None
        matrices = np.array([turn.toarray() for turn in turns])
        return {irrep.name: irrep.projector(matrices) for irrep in self.group.irreps}

    def irreps(self, model: Model) -> list[str] | None:
        """Name the irrep of each of a model's orbitals. A mixture reads "A1+E"."""
        projectors = self.projectors(self.source.orbitals.on_atoms(self.source.adsorbate))
        if projectors is None:
            return None
        norms = (abs(model.basis) ** 2).sum(axis=(0, 1))
        shares = {
            name: (abs(projector @ model.basis) ** 2).sum(axis=(0, 1)) / norms
            for name, projector in projectors.items()
        }
        return [
            "+".join(name for name, share in shares.items() if share[i] > _TRACE)
            for i in range(model.size)
        ]


@dataclass(frozen=True)
class SurfaceAtom:
    """One atom of the supercell, with the part of the site's group that leaves it in place."""

    name: str
    site: Site
    irreps: tuple[str, ...]
    probe: Probe

    @classmethod
    def of(cls, source: Source, index: int | None = None) -> "SurfaceAtom":
        """Take the image of atom `index` that is nearest to the adsorbate, or the nearest atom."""
        atoms = source.atoms
        surface = np.setdiff1d(source.orbitals.atom, source.adsorbate)
        if index is not None and (np.ndim(index) or index not in surface):
            raise InputError(
                f"there is no surface atom {index}. Choose from 0 to {len(atoms) - 1}, "
                f"without the adsorbate's {source.adsorbate.tolist()}."
            )
        candidates = surface if index is None else np.array([int(index)])
        direct = np.vstack(atoms.positions[candidates, None] - atoms.positions[source.adsorbate])
        nearest, lengths = find_mic(direct, atoms.cell, atoms.pbc)
        best = int(lengths.round(3).argmin())
        atom = int(candidates[best // len(source.adsorbate)])
        cell = atoms.cell.scaled_positions(nearest - direct)[best].round().astype(int)
        fixing = [each for each in Site.of(source).operations if each.image[atom] == atom]
        site = Site(
            source, [o for o in fixing if all(o.shifts[atom] + o.fractional @ cell == cell)]
        )
        rows = source.orbitals.on_atoms([atom])
        projectors = site.projectors(rows)
        if projectors is None:
            raise InputError(
                f"the orbitals of atom {atom} have no angular momentum l, or are not whole shells, "
                "so they have no irreps. Decompose by atom, or use a basis of atomic orbitals."
            )
        probe = Probe(rows, cell, np.array(list(projectors.values())))
        return cls(f"{atoms.symbols[atom]}{atom}", site, tuple(projectors), probe)
