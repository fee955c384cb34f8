"""The matrices of a half-crystal, and its Green's function at one k-point."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigvalsh

from newns.arrays import Array, ComplexArray, IntArray, RealArray, adjoint, matrix_power
from newns.electronic.calculation import indefinite_overlap
from newns.electronic.crystal.stack import LEAST_HEIGHT, Stack, layered

_SPECIAL_POINTS = ((0, 0), (1 / 2, 0), (0, 1 / 2), (1 / 2, 1 / 2), (1 / 3, 1 / 3), (1 / 3, 2 / 3))


@dataclass(frozen=True, eq=False)
class Device:
    """The slab's orbitals at one k, with the stacks of bulk that hang below them.

    Attributes:
        hamiltonian: H − E_F S, (spin, n, n).
        overlap: S, (n, n).
        stacks: one for each wavevector of the primitive surface cell that folds onto k.
        ports: for each stack, what stands for its U among these orbitals, (n, U's columns).
    """

    hamiltonian: ComplexArray
    overlap: ComplexArray
    stacks: Sequence[Stack]
    ports: Sequence[ComplexArray]

    def surfaces(self, z: ComplexArray, spin: int) -> list[ComplexArray]:
        """Return each stack's `surface`."""
        return [stack.surface(lifted(z), spin) for stack in self.stacks]

    def inverse_green(
        self, z: ComplexArray, spin: int, surfaces: Sequence[ComplexArray]
    ) -> ComplexArray:
        """Return zS − H − Σ_bulk(z), of shape (z, n, n)."""
        z = lifted(z)
        dressed = []
        for stack, port, surface in zip(self.stacks, self.ports, surfaces, strict=True):
            down, up = stack.links(z, spin)
            dressed.append(port @ (down @ surface @ up))
        matrix: ComplexArray = z[:, None, None] * self.overlap
        matrix -= self.hamiltonian[spin]
        matrix -= np.concatenate(dressed, axis=2) @ adjoint(np.hstack(self.ports))
        return matrix

    def seen_by(self, z: ComplexArray, spin: int, kets: ComplexArray) -> ComplexArray:
        """Return ⟨φ|(z − H)⁻¹|φ⟩, (z, m, m), for orbitals φ with the coefficients `kets`, (n, m).

        They overlap the bulk's orbitals too, so that part is folded in beside Σ_bulk.
        """
        parts = []
        for some in in_batches(lifted(z), self.stacks[0].upper.shape[1] * 2):
            surfaces = self.surfaces(some, spin)
            for few in in_batches(np.arange(len(some)), len(kets)):
                parts.append(self._seen_by(some[few], spin, kets, [s[few] for s in surfaces]))
        return np.concatenate(parts)

    def _seen_by(
        self, z: ComplexArray, spin: int, kets: ComplexArray, surfaces: Sequence[ComplexArray]
    ) -> ComplexArray:
        right = np.tile(self.overlap @ kets, (len(z), 1, 1))
        left = adjoint(right).copy()
        green = np.zeros((len(z), kets.shape[1], kets.shape[1]), complex)
        for stack, port, surface in zip(self.stacks, self.ports, surfaces, strict=True):
            down, up = stack.links(z, spin)
            tails = adjoint(port @ stack.coupling[-1]) @ kets
            right -= port @ (down @ (surface @ tails))
            left -= adjoint(tails) @ surface @ up @ adjoint(port)
            green += adjoint(tails) @ surface @ tails
        through = np.linalg.solve(self.inverse_green(z, spin, surfaces), right)
        return np.asarray(green + left @ through)


def in_batches(points: Array, size: int) -> list[Array]:
    """Split energies into groups whose matrices of `size` orbitals stay in the cache."""
    step = max(1, 2**18 // size**2)
    return np.split(points, range(step, len(points), step))


def lifted(z: ComplexArray) -> ComplexArray:
    """Return z, no nearer to the real axis than decimation allows."""
    return np.asarray(z.real + 1j * z.imag.clip(LEAST_HEIGHT), complex)


@dataclass(frozen=True, eq=False)
class Bulk:
    """The crystal below the slab. Its fields are stored in model files.

    Attributes:
        cells: primitive cells R, (cells, 3), whose third index counts layers upward from 0.
        blocks: H − E_F S for each spin, and then S, (cells, spin + 1, n, n).
        supercell: the slab's two vectors, as rows, in the first two primitive ones.
    """

    cells: IntArray
    blocks: Array
    supercell: IntArray

    @cached_property
    def _folds(self) -> RealArray:
        """The wavevectors of the primitive surface cell that are Γ of the slab's."""
        count = round(abs(np.linalg.det(self.supercell)))
        steps = np.indices((count, count)).reshape(2, -1).T @ np.linalg.inv(self.supercell).T
        return np.asarray(np.unique((steps * count).round() % count, axis=0) / count, float)

    @cached_property
    def _by_layer(self) -> list[tuple[IntArray, Array]]:
        members = [self.cells[:, 2] == step for step in range(self.cells[:, 2].max() + 1)]
        return [(self.cells[chosen, :2], self.blocks[chosen]) for chosen in members]

    def couplings(self, k: RealArray) -> tuple[RealArray, ComplexArray]:
        """Return the wavevectors q that fold onto k, and M(q, l) to the layer l higher."""
        folded = np.linalg.solve(self.supercell, k) + self._folds
        sums = [bloch_sums(folded, cells, blocks) for cells, blocks in self._by_layer]
        return folded, np.stack(sums, axis=1)


def bloch_sums(k: RealArray, cells: IntArray, blocks: Array) -> ComplexArray:
    """Return Σ_R exp(2πi k·R) M(R) for each k, without making real blocks complex."""
    angles = 2 * np.pi * k @ cells.T
    cosines, sines = np.split(np.tensordot(np.r_[np.cos(angles), np.sin(angles)], blocks, 1), 2)
    return np.asarray(cosines + 1j * sines, complex)


@dataclass(frozen=True, eq=False)
class Junction:
    """All that is needed to join a slab to its bulk at any k. Its fields are stored in model files.

    Attributes:
        axes: the slab's two cell axes in the surface.
        cells: R = 0 and one of each pair ±R in the surface, (cells, 2).
        blocks: the slab's H for each spin, and then S, (cells, spin + 1, n, n). R = 0 is halved.
        fermi_energy: the bulk's, on the slab's scale.
        bulk: the crystal below.
        rows: the slab's orbitals whose atoms sit on the bulk's lattice.
        places: for each of them, its primitive cell and its index in that cell, (rows, 4).
        bulk_share: for each, a number s; a pair takes (s + s')/2 from the bulk, kept within 0 to 1.
        moved: for each, 1 if it is not quite the bulk's orbital, as in a relaxed layer.
    """

    axes: IntArray
    cells: IntArray
    blocks: Array
    fermi_energy: float
    bulk: Bulk
    rows: IntArray
    places: IntArray
    bulk_share: RealArray
    moved: IntArray

    @property
    def size(self) -> int:
        """The number of the slab's orbitals."""
        return int(self.blocks.shape[-1])

    @property
    def others(self) -> IntArray:
        """The orbitals of the atoms that are on no site, such as the adsorbate's."""
        return np.setdiff1d(np.arange(self.size), self.rows)

    def at(self, k: RealArray) -> Device:
        """Return the half-crystal at a fractional k of the slab's cell."""
        return devices_at([self], k)[0]

    def bounds(self) -> tuple[float, float]:
        """Return two energies, in eV, that lie well below and well above all the states."""
        levels = []
        for corner in _SPECIAL_POINTS:
            k = np.zeros(3)
            k[self.axes] = corner
            device = self.at(k)
            pairs = [(device.hamiltonian, device.overlap)]
            pairs += [(stack.block[:-1], stack.block[-1]) for stack in device.stacks]
            levels += [eigvalsh(h, overlap) for spins, overlap in pairs for h in spins]
        every = np.concatenate(levels)
        # A piece of the crystal has narrower bands than the whole, and most so if it is one layer.
        room = np.ptp(every) + 4 * np.linalg.norm(self.bulk.blocks[self.bulk.cells[:, 2] > 0, 0])
        return float(every.min() - room), float(every.max() + room)

    def slab_at(self, k: RealArray) -> ComplexArray:
        """Return the slab's own H − E_F S for each spin, and then S."""
        matrices = bloch_sums(k[None, self.axes], self.cells, self.blocks)[0]
        matrices += adjoint(matrices)
        matrices[:-1] -= self.fermi_energy * matrices[-1]
        return np.asarray(matrices, complex)

    def ideal_at(self, folded: RealArray, couplings: ComplexArray) -> ComplexArray:
        """Return the bulk's matrices among the orbitals `rows`, from `Bulk.couplings`."""
        index = self._index
        total = np.zeros((len(self.blocks[0]), len(index), len(index)), complex)
        for phases, layers in zip(self._phases(folded), couplings, strict=True):
            whole = layered(layers, self.places[:, 2].max() + 1)
            total += whole[:, index][:, :, index] * np.outer(phases, phases.conj())
        return total

    @property
    def _index(self) -> IntArray:
        """Each of the `rows` in a column of primitive cells, bottom first."""
        return np.asarray(self.places[:, 2] * self.bulk.blocks.shape[-1] + self.places[:, 3])

    def _phases(self, folded: RealArray) -> ComplexArray:
        return np.asarray(np.exp(2j * np.pi * folded @ self.places[:, :2].T) / len(folded) ** 0.5)

    def _uppers(self, folded: RealArray, stacks: list[Stack]) -> list[ComplexArray]:
        """Return each stack's U among the `rows`. Layers above the slab's top do not exist."""
        index, uppers = self._index, []
        for phases, stack in zip(self._phases(folded), stacks, strict=True):
            within = index < len(stack.upper)
            uppers.append((phases * within)[:, None] * stack.upper[index * within])
        return uppers

    def _joined(
        self, k: RealArray, ideal: ComplexArray, stacks: list[Stack], uppers: list[ComplexArray]
    ) -> Device:
        """Blend the metal's block, and carry the change to every orbital that overlaps it.

        Each of the slab's orbitals is a combination of the bulk's, plus, for an atom on no site,
        a rest that is orthogonal to all of them. So S stays the slab's, and positive.
        """
        slab, rows, others = self.slab_at(k), self.rows, self.others
        metal = slab[:, rows][:, :, rows]
        lean = np.linalg.solve(metal[-1], slab[-1][np.ix_(rows, others)]).conj().T
        relaxing = _relaxing(metal[-1], ideal[-1], self.moved.astype(bool))
        if relaxing is not None:
            back = np.linalg.inv(relaxing)
            metal = back @ metal[:-1] @ adjoint(back)
        spins = len(slab) - 1
        shares = ((self.bulk_share[:, None] + self.bulk_share) / 2).clip(0, 1)
        change = shares * (ideal[:spins] - metal[:spins])

        def expanded(matrices: ComplexArray) -> ComplexArray:
            matrices = matrices if relaxing is None else relaxing @ matrices
            result = np.empty((*matrices.shape[:-2], self.size, matrices.shape[-1]), complex)
            result[..., rows, :], result[..., others, :] = matrices, lean @ matrices
            return result

        hamiltonian = slab[:spins] + expanded(adjoint(expanded(change)))
        return Device(hamiltonian, slab[-1], stacks, [expanded(upper) for upper in uppers])


def devices_at(junctions: Sequence[Junction], k: RealArray) -> list[Device]:
    """Return several geometries of one half-crystal at k, with the bulk's part done once."""
    first = junctions[0]
    folded, couplings = first.bulk.couplings(k[first.axes])
    stacks = [Stack.of(layers) for layers in couplings]
    ideal, uppers = first.ideal_at(folded, couplings), first._uppers(folded, stacks)
    try:
        return [junction._joined(k, ideal, stacks, uppers) for junction in junctions]
    except np.linalg.LinAlgError:
        raise indefinite_overlap(k) from None


def _relaxing(actual: ComplexArray, ideal: ComplexArray, moved: Array) -> ComplexArray | None:
    """Return T with T S_ideal T† = S_actual, which leaves the orbitals that have not moved alone.

    Elements of the slab and of the bulk can be mixed only in one basis. In a diffuse basis, even a
    relaxation of 0.02 Å would otherwise make false states.
    """
    if not moved.any():
        return None
    leans, rests = [], []
    for overlap in (actual, ideal):
        across = overlap[np.ix_(~moved, moved)]
        leans.append(adjoint(np.linalg.solve(overlap[np.ix_(~moved, ~moved)], across)))
        rests.append(overlap[np.ix_(moved, moved)] - leans[-1] @ across)
    own = matrix_power(rests[0], 0.5) @ np.linalg.inv(matrix_power(rests[1], 0.5))
    relaxing = np.eye(len(moved), dtype=complex)
    relaxing[np.ix_(moved, moved)] = own
    relaxing[np.ix_(moved, ~moved)] = leans[0] - own @ leans[1]
    return relaxing
