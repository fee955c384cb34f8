"""Displaced half-crystals as one mean half-crystal and its slopes H′ = ∂(H − E_F S)/∂q."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from newns.arrays import ComplexArray, IntArray, RealArray, adjoint
from newns.electronic.crystal.half_crystal import HalfCrystal
from newns.electronic.crystal.junction import Device, devices_at, in_batches, lifted
from newns.electronic.orbitals import Orbitals
from newns.errors import InputError
from newns.observables.friction.crystal.gaussians import gaussian_poles
from newns.observables.friction.lone import Density

_FAINT = 1e-7  # of a density's largest eigenvalue


@dataclass(frozen=True, eq=False)
class MovingDevice:
    """The mean half-crystal at one k, with the slopes of its matrices.

    The rows of H′ that belong to the adsorbate reach below the slab. What each of them reaches
    there is one more orbital, so that H′ is a finite matrix on n orbitals: the slab's, then those.

    Attributes:
        device: of the mean geometry.
        slopes: H′, (spin, directions, n, n).
        tails: the further orbitals in the columns V of all the stacks, (spin, columns, orbitals).
    """

    device: Device
    slopes: ComplexArray
    tails: ComplexArray

    def greens(self, z: ComplexArray, spin: int) -> ComplexArray:
        """Return (zS − H)⁻¹ on all n orbitals, (z, n, n)."""
        device, z = self.device, lifted(z)
        surfaces = device.surfaces(z, spin)
        inside = np.linalg.inv(device.inverse_green(z, spin, surfaces))
        ends = np.cumsum([stack.lower.shape[1] for stack in device.stacks])
        parts, own_tails = [], np.split(self.tails[spin], ends[:-1])
        sides = zip(device.stacks, device.ports, surfaces, own_tails, strict=True)
        for stack, port, surface, tails in sides:
            down, up = stack.links(z, spin)
            seen, falling = adjoint(tails) @ surface, port @ (down @ (surface @ tails))
            parts.append((falling, seen @ up @ adjoint(port), seen @ tails))
        falling, rising, below = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
        across = inside @ falling
        return np.block([[inside, -across], [-rising @ inside, below + rising @ across]])


class CrystalMotion:
    """Half-crystals that belong together, and `weights` with H′_d = Σ_g weights[d, g] H_g.

    Attributes:
        orbitals: the slab's, and then those of `MovingDevice`, each on the atom whose row it ends.
    """

    def __init__(self, crystals: Sequence[HalfCrystal], weights: RealArray) -> None:
        self.first, self.weights = crystals[0], weights
        first, depth = self.first.junction, self.first.depth
        crystals = [each if each.depth == depth else each.joined_at(depth) for each in crystals]
        if any(not np.array_equal(c.junction.rows, first.rows) for c in crystals):
            raise InputError(
                "an atom of the metal leaves its site between the runs. Use a shorter step."
            )
        # All runs are laid on the first one's lattice, so that only the motion tells them apart.
        moved = np.max([crystal.junction.moved for crystal in crystals], axis=0)
        self._junctions = [
            replace(first, cells=j.cells, blocks=j.blocks, fermi_energy=j.fermi_energy, moved=moved)
            for j in (crystal.junction for crystal in crystals)
        ]
        sites = self.first.layers.sites
        self._reaching: IntArray = first.others
        if np.ptp([crystal.atoms.positions[sites] for crystal in crystals], axis=0).max() > 1e-6:
            self._reaching = np.union1d(first.others, first.rows[moved == 1])
        every = np.r_[np.arange(first.size), np.tile(self._reaching, len(weights))]
        self.orbitals: Orbitals = self.first.orbitals[every]

    def device_at(self, k: RealArray) -> MovingDevice:
        """Return the matrices at a fractional k."""
        devices = devices_at(self._junctions, k)
        stacks, size = devices[0].stacks, self.first.size
        hamiltonians = np.array([device.hamiltonian for device in devices])
        ports = [np.array(each) for each in zip(*(device.ports for device in devices), strict=True)]
        mean = Device(
            hamiltonians.mean(axis=0),
            np.mean([device.overlap for device in devices], axis=0),
            stacks,
            [port.mean(axis=0) for port in ports],
        )
        spins, directions = self.first.spins, len(self.weights)
        slopes = np.zeros((spins, directions, len(self.orbitals), len(self.orbitals)), complex)
        slopes[..., :size, :size] = np.tensordot(self.weights, hamiltonians, 1).swapaxes(0, 1)
        rows, tails = self._reaching, np.arange(size, len(self.orbitals)).reshape(directions, -1)
        for direction, own in enumerate(tails):
            slopes[:, direction, rows, own] = slopes[:, direction, own, rows] = 1
        pushed = np.concatenate([np.tensordot(self.weights, p[:, rows], 1) for p in ports], axis=-1)
        reaches = pushed.reshape(-1, pushed.shape[-1])
        hoppings = [block_diag(*(each.coupling[spin] for each in stacks)) for spin in range(spins)]
        return MovingDevice(mean, slopes, adjoint(reaches @ np.array(hoppings)))

    def mixing(self, turn: RealArray) -> Any:
        """Return the sparse matrix by which a `turn` of the directions, (d, d), mixes orbitals."""
        tails = sparse.kron(turn, sparse.eye_array(len(self._reaching)))
        return sparse.block_diag([sparse.eye_array(self.first.size), tails])

    def densities(self, k: RealArray, energies: RealArray, smearings: RealArray) -> list[Density]:
        """Return each spin's ρ = Σ_i C_i C_i† δ_σ(e_i − E), for each pair of E and σ."""
        z, residues = gaussian_poles(tuple(energies.tolist()), tuple(smearings.tolist()))
        moving, size = self.device_at(k), len(self.orbitals)
        found = []
        for spin, slopes in enumerate(moving.slopes):
            halves = np.zeros((len(energies), size, size), complex)
            for part in in_batches(np.arange(len(z)), size):
                halves += np.tensordot(residues[:, part], moving.greens(z[part], spin), 1)
            weights, vectors = np.linalg.eigh(halves + adjoint(halves))
            which, kept = np.nonzero(abs(weights) > _FAINT * abs(weights).max())
            columns = vectors[which, :, kept].T
            own = which == np.arange(len(energies))[:, None]
            pushed = np.concatenate([[columns], slopes @ columns])
            found.append((pushed, own * weights[which, kept]))
        return found
