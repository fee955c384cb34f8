"""The electrons that a motion excites: those of a slab, or of a half-crystal."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from newns.arrays import RealArray
from newns.electronic.calculation import Mesh
from newns.electronic.orbitals import Orbitals
from newns.mapping.mesh import sampled_axes
from newns.observables.frame import thermal_energy
from newns.observables.friction import same_k
from newns.observables.friction.lone import Density, LoneSum, slab_densities
from newns.observables.friction.motion import Folding, Motion
from newns.observables.friction.rates import friction_rate
from newns.observables.friction.territory import Territory, neighbour_distance
from newns.observables.meshes import friction_meshes
from newns.series.runs import Joined


@dataclass(frozen=True, eq=False)
class Conditions:
    """What a golden rule is asked for, all in eV but for the temperature."""

    smearings: RealArray
    quanta: RealArray
    temperature_K: float = 0.0
    damping: float = 0.0

    @property
    def thermal(self) -> float:
        """The thermal energy kT."""
        return thermal_energy(self.temperature_K)


@dataclass(frozen=True, eq=False)
class Answer:
    """Mass-weighted tensors in 1/ps, (smearings, quanta, d, d), and the variants that test them.

    Attributes:
        tensors: one row of smearings only, if the rule needs none.
        softened: with a soft border between the adsorbates.
        same_band: the part that comes from terms within one band.
        mesh_error: the standard error, from a rule that refines its own mesh.
    """

    tensors: RealArray
    softened: RealArray | None = None
    same_band: RealArray | None = None
    mesh_error: RealArray | None = None

    def along(self, mode: RealArray, quantum: int) -> "Answer":
        """Return the answer for one unit vector of the directions, and one of the quanta."""

        def part(tensors: RealArray | None, vector: RealArray) -> Any:
            if tensors is None:
                return None
            return (vector @ tensors[:, quantum] @ vector).reshape(-1, 1, 1, 1)

        return Answer(
            part(self.tensors, mode),
            part(self.softened, mode),
            part(self.same_band, mode),
            part(self.mesh_error, abs(mode)),
        )


@dataclass(frozen=True, eq=False)
class Substrate:
    """The golden rules of displaced slabs. A half-crystal overrides what it does otherwise."""

    runs: Sequence[Any]
    motion: Motion

    def lone(self, mesh: Mesh, asked: Conditions) -> Answer:
        """Return γ of one adsorbate."""
        total = LoneSum(self.motion, self._densities, self._territory, self._lone_folding(mesh))
        sharp, soft = self._rates(total.traces(asked.quanta, asked.thermal, asked.smearings))
        return Answer(sharp, softened=soft)

    def in_phase(self, mesh: Mesh, asked: Conditions) -> Answer:
        """Return γ of the overlayer."""
        if asked.damping:
            kernel = same_k.damped(asked.damping, asked.quanta, asked.thermal)
        else:
            kernel = same_k.smeared(asked.smearings, asked.quanta, asked.thermal)
        return Answer(self._same_k(mesh, kernel))

    def at_fermi_level(self, mesh: Mesh, smearings: RealArray) -> Answer:
        """Return γ at ω = 0 with k conserved, terms within one band included."""
        whole, same_band = self._same_k(mesh, same_k.at_fermi_level(smearings))[:, :, None]
        return Answer(whole, same_band=same_band)

    def lone_meshes(self) -> list[Mesh]:
        """Return the meshes for a lone lifetime and its interval, from the coarsest."""
        return friction_meshes(self.motion.mean)

    def in_phase_meshes(self, asked: Conditions) -> list[Mesh]:
        """Return the same for the overlayer. One will do if its answer has a `mesh_error`."""
        return friction_meshes(self.motion.mean)

    def smears_in_phase(self, asked: Conditions) -> bool:
        """Whether the in-phase rate depends on the smearing."""
        return not asked.damping

    def other_joins(self) -> list["Substrate"]:
        """Return the same motion with the bulk joined at other depths."""
        return []

    @property
    def is_semi_infinite(self) -> bool:
        """Whether the states form a continuum, so that results have a limit without smearing."""
        return isinstance(self.runs[0], Joined)

    def record(self) -> dict[str, Any]:
        """Return the inputs, as a result's settings name them."""
        moves = self.motion.moves
        return {
            "inputs": [run.path for run in self.runs],
            "bulk": self.runs[0].origin.get("bulk"),
            "semi_infinite": self.is_semi_infinite,
            "adsorbate": self.motion.adsorbate.tolist(),
            "masses": moves.moving_masses,
        }

    @cached_property
    def spacing(self) -> float:
        """The distance between neighbouring adsorbates, in Å."""
        mean = self.motion.mean
        return neighbour_distance(mean.atoms, self.motion.adsorbate, sampled_axes(mean))

    @cached_property
    def _territory(self) -> Territory:
        mean = self.motion.mean
        return Territory.of(mean.atoms, self._orbitals, self.motion.adsorbate, sampled_axes(mean))

    @property
    def _orbitals(self) -> Orbitals:
        return self.motion.mean.orbitals

    def _lone_folding(self, mesh: Mesh) -> Folding:
        return self.motion.folding(mesh)

    def _densities(
        self, kpoints: RealArray, energies: RealArray, smearings: RealArray
    ) -> Iterator[list[Density]]:
        return slab_densities(self.motion, kpoints, energies, smearings)

    def _same_k(self, mesh: Mesh, kernel: same_k.Kernel) -> RealArray:
        return self._rates(same_k.same_k_traces(self.motion, self.motion.folding(mesh), kernel))

    def _rates(self, traces: RealArray) -> RealArray:
        return friction_rate(np.asarray(traces, float), self.motion.mean.spins)
