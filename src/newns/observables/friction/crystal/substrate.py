"""The golden rules of displaced half-crystals."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from scipy import sparse

from newns.arrays import RealArray
from newns.electronic.calculation import Mesh
from newns.electronic.orbitals import Orbitals
from newns.electronic.symmetry import Operation
from newns.errors import InputError
from newns.mapping.mesh import sampled_axes
from newns.observables.friction.crystal.in_phase import in_phase_traces
from newns.observables.friction.crystal.motion import CrystalMotion
from newns.observables.friction.lone import Density
from newns.observables.friction.motion import Folding
from newns.observables.friction.substrate import Answer, Conditions, Substrate
from newns.observables.meshes import scaled_mesh

_IN_PHASE_LENGTH = 90.0  # Å, the side of the supercell of the mesh that is then refined


@dataclass(frozen=True, eq=False)
class Crystal(Substrate):
    """Its `runs` are half-crystals. Their slabs' `motion` gives the directions and the symmetry."""

    def _lone_folding(self, mesh: Mesh) -> Folding:
        folding = self.motion.folding(mesh)
        operations: list[Operation] = [
            _WithTails(**vars(operation), mixing=self._joined.mixing(turn))
            for operation, turn in zip(folding.operations, folding.turns, strict=True)
        ]
        return replace(folding, operations=operations)

    def in_phase(self, mesh: Mesh, asked: Conditions) -> Answer:
        """Return γ of the overlayer, from this mesh and its refinements."""
        a, b, c = (count + count % 2 for count in mesh)
        even = a, b, c
        traces, errors = in_phase_traces(self._joined, asked, even, self.motion.folding(even))
        return Answer(self._rates(traces)[None], mesh_error=self._rates(errors)[None])

    def at_fermi_level(self, mesh: Mesh, smearings: RealArray) -> Answer:
        """Refuse: in a continuum, k conserved at ω = 0 is the limit of the in-phase rule."""
        raise InputError(
            "on a half-crystal the golden rule must know what moves. Choose the motion: lone, or "
            "in-phase with a quantum."
        )

    def lone_meshes(self) -> list[Mesh]:
        """Return coarser meshes than a slab needs: the continuum is smooth across the layers."""
        return list(dict.fromkeys(scaled_mesh(mesh, 2 / 3) for mesh in super().lone_meshes()))

    def in_phase_meshes(self, asked: Conditions) -> list[Mesh]:
        """Return one mesh, since its refinement gives the error."""
        mean, shape = self.motion.mean, [1, 1, 1]
        for axis in sampled_axes(mean):
            shape[axis] = 6 * math.ceil(_IN_PHASE_LENGTH / mean.atoms.cell.lengths()[axis] / 6)
        return [(shape[0], shape[1], shape[2])]

    def smears_in_phase(self, asked: Conditions) -> bool:
        """A continuum needs no smearing."""
        return False

    def other_joins(self) -> list[Substrate]:
        """Return the same motion with the bulk joined higher and lower."""
        first, *others = self.runs
        return [Crystal([joined, *others], self.motion) for joined in first.other_joins()]

    @cached_property
    def _joined(self) -> CrystalMotion:
        return CrystalMotion(self.runs, self.motion.moves.weights)

    @property
    def _orbitals(self) -> Orbitals:
        return self._joined.orbitals

    def _densities(
        self, kpoints: RealArray, energies: RealArray, smearings: RealArray
    ) -> Iterator[list[Density]]:
        return (self._joined.densities(k, energies, smearings) for k in kpoints)


@dataclass(frozen=True, eq=False)
class _WithTails(Operation):
    """An operation on `CrystalMotion.orbitals`, whose last ones turn with the directions too."""

    mixing: Any

    def on_orbitals(self, orbitals: Orbitals) -> Any:
        return sparse.csr_array(super().on_orbitals(orbitals) @ self.mixing)
