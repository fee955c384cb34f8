"""Löwdin vectors in a supercell whose home adsorbate is left out.

Leaving out the orbitals a changes S^½ by (2/π) ∫ t² R[:, a] R[a, a]⁻¹ R[a, :] dt, with
R = (S + t²)⁻¹. R is diagonal in k and the change has a low rank, so nothing of the supercell's
size is diagonalised.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ellipj, ellipk

from newns.analysis.decomposition.bath_states import BathStates
from newns.analysis.decomposition.bloch_states import Wave
from newns.arrays import Array, IntArray, RealArray, adjoint, matrix_power

_NEGLIGIBLE = 1e-4  # singular values of the correction to a unit vector
_UNSEEN = 1e-12  # amplitude below which a state is already one of the bath's


def _quadrature(count: int, low: float, high: float) -> tuple[RealArray, RealArray]:
    """Return t² and w with x^-½ ≈ Σ w/(x + t²) on [low, high], by Zolotarev's elliptic map."""
    parameter = 1 - low / high
    step = ellipk(parameter) / count
    sn, cn, dn, _ = ellipj((np.arange(count) + 0.5) * step, parameter)
    return low * (sn / cn) ** 2, 2 / np.pi * step * np.sqrt(low) * dn / cn**2


_SHIFTS, _WEIGHTS = _quadrature(8, 1e-4, 100.0)  # to 2e-4 of a correction of a few per cent


def _single(array: Array) -> Array:
    """Populations need no more than single precision, which halves their time and memory."""
    return np.ascontiguousarray(array, np.complex64 if np.iscomplexobj(array) else np.float32)


@dataclass(frozen=True)
class Block:
    """The m states of one wave that the adsorbate sees, and the wave's part of the correction."""

    levels: RealArray
    vectors: Array
    """(m, rows)."""
    amplitudes: Array
    """(orbitals, m)."""
    resolvents: Array
    """R[:, a] at each t, (rows, t × orbitals)."""
    images: Array
    """R[a, :] at each t on the states, (t × orbitals, m)."""
    diagonal: Array
    """R[a, a], (t, orbitals, orbitals)."""

    @classmethod
    def of(cls, wave: Wave, own: IntArray) -> "Block":
        """Take what is needed from a wave of the whole cell, whose adsorbate has rows `own`."""
        units = (np.arange(len(wave.norms))[:, None] == own).astype(float)
        levels, states = wave.block()

        def applied(values: Iterable[RealArray]) -> Array:
            return np.hstack([wave.home(wave.of_overlap(value, units)) for value in values])

        poles = 1 / (wave.norms + _SHIFTS[:, None])
        amplitudes = adjoint(applied([wave.norms**-0.5])) @ states
        seen = np.linalg.norm(amplitudes, axis=0) > _UNSEEN
        resolvents = applied(poles)
        images = adjoint(applied(poles * wave.norms**-0.5)) @ states[:, seen]
        diagonal = (adjoint(resolvents) @ wave.home(units)).reshape(-1, len(own), len(own))
        vectors = _single(states[:, seen].T)
        return cls(levels[seen], vectors, amplitudes[:, seen], resolvents, images, diagonal)


class Vacancy:
    """The crystal's states in ascending order, and the bath's Löwdin vectors made from them."""

    def __init__(self, blocks: list[Block]) -> None:
        levels = np.concatenate([block.levels for block in blocks])
        order = np.argsort(levels, kind="stable")
        self.levels = levels[order]
        self.amplitudes = np.hstack([block.amplitudes for block in blocks])[:, order]
        self._places = np.split(np.argsort(order), np.cumsum([len(b.levels) for b in blocks])[:-1])
        self._vectors = [block.vectors for block in blocks]

        inverses = np.linalg.inv(sum(block.diagonal for block in blocks))
        middle = block_diag(*(inverses * (_WEIGHTS * _SHIFTS)[:, None, None]))
        left = matrix_power(np.sum([adjoint(b.resolvents) @ b.resolvents for b in blocks], 0), 0.5)
        right = matrix_power(np.sum([b.images @ adjoint(b.images) for b in blocks], 0), 0.5)
        left = left @ middle
        u, sizes, vh = np.linalg.svd(left @ right)
        kept = sizes > _NEGLIGIBLE
        outward = middle @ right @ adjoint(vh[kept])
        inward = adjoint(u[:, kept] / sizes[kept]) @ left
        self._corrections = [_single((b.resolvents @ outward).T) for b in blocks]
        self._images = _single(np.hstack([inward @ b.images for b in blocks])[:, order])

    def vectors(self, states: BathStates) -> Iterable[Array]:
        """Yield the Löwdin vectors of bath states, as rows, over one block after another."""
        far, below, near, above = map(
            _single, (states.far, states.below, states.near, states.above)
        )
        start, stop, images = states.start, states.stop, self._images
        change = (images[:, :start] @ far[:start]) @ below + images[:, start:stop] @ near
        change += (images[:, stop:] @ far[stop:]) @ above
        for places, vectors, correction in zip(
            self._places, self._vectors, self._corrections, strict=True
        ):
            i, j = np.searchsorted(places, [start, stop])
            low, high = far[places[:i]].T @ vectors[:i], far[places[j:]].T @ vectors[j:]
            parts = np.vstack([below, near[places[i:j] - start], above, change])
            yield parts.T @ np.vstack([low, vectors[i:j], high, correction])
