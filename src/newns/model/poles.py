"""A matrix function given by its poles."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from newns.arrays import Array, ComplexArray, RealArray
from newns.model.hdf5 import Stored
from newns.model.spreading import sum_over_poles

_FEW_POINTS = 8  # up to here, spreading the poles costs more than it saves


def symmetrized(matrices: Array, turns: RealArray) -> Array:
    """Return the mean of D M Dᵀ over a group's matrices D, of shape (operations, n, n)."""
    if len(turns) == 1:
        return matrices
    return np.asarray(sum(turn @ matrices @ turn.T for turn in turns) / len(turns))


@dataclass(frozen=True, eq=False)
class PoleSum(Stored):
    """F(z) = Σ_j a_j a_j†/(z − e_j), unfolded by the symmetries that the mesh was folded with.

    Attributes:
        energies: (spin, poles), ascending, in eV.
        amplitudes: (spin, poles, n), with the k-point's weight included.
        real: whether time reversal holds, so that only Re(a a†) counts.
        turns: (operations, n, n), the point group on the n orbitals.
    """

    kind = "poles"

    energies: RealArray
    amplitudes: Array
    real: bool
    turns: RealArray

    @classmethod
    def of(
        cls,
        energies: RealArray,
        amplitudes: Array,
        *,
        real: bool | None = None,
        turns: RealArray | None = None,
    ) -> "PoleSum":
        """Sort poles of shapes (spin, poles) and (spin, poles, n)."""
        order = np.argsort(energies, axis=1, kind="stable")
        spins = np.arange(len(order))[:, None]
        return cls(
            energies[spins, order],
            amplitudes[spins, order],
            np.isrealobj(amplitudes) if real is None else real,
            np.eye(amplitudes.shape[-1])[None] if turns is None else turns,
        )

    def weighted(self, weights: Array) -> Array:
        """Return Σ_j w_j a_j a_j†, of shape (spin, n, n), for weights (spin, poles)."""
        total = (self.amplitudes * weights[..., None]).swapaxes(1, 2) @ self.amplitudes.conj()
        if self.real:
            total = (total + total.swapaxes(1, 2)) / 2
            total = total.real if np.isrealobj(weights) else total
        return symmetrized(total, self.turns)

    def __call__(self, z: ComplexArray) -> ComplexArray:
        """Return F(z), of shape (spin, z, n, n)."""
        spins, _, size = self.amplitudes.shape
        values = np.empty((spins, len(z), size, size), complex)
        if len(z) <= _FEW_POINTS:
            for index, point in enumerate(z):
                values[:, index] = self.weighted(1 / (point - self.energies))
            return values
        for spin in range(spins):
            values[spin] = self._sweep(spin, z)
        return values

    def _sweep(self, spin: int, z: ComplexArray) -> ComplexArray:
        rows, columns, unfold = self._packing

        def residues(part: slice) -> Array:
            a = self.amplitudes[spin, part]
            products: Array = a[:, rows] * a[:, columns].conj()
            return np.ascontiguousarray(products.real) if self.real else products

        packed = sum_over_poles(z, self.energies[spin], residues, len(rows))
        size = self.amplitudes.shape[-1]
        return np.asarray((unfold @ packed.T).T.reshape(len(z), size, size))

    @cached_property
    def _packing(self) -> tuple[Array, Array, Any]:
        """The elements that are summed, and the sparse map from them to the symmetrized matrix.

        One triangle is enough if F is symmetric.
        """
        size = self.amplitudes.shape[-1]
        rows, columns = np.triu_indices(size, 0 if self.real else -size)
        source = np.empty((size, size), int)
        source[columns, rows] = source[rows, columns] = np.arange(len(rows))
        unpack = sparse.eye_array(len(rows), format="csr")[source.ravel()]
        unfold = sum(sparse.kron(d, d, "csr") @ unpack for d in map(sparse.csr_array, self.turns))
        return rows, columns, unfold / len(self.turns)
