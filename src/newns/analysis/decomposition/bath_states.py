"""The eigenstates of a supercell without its home adsorbate, one slice of energies at a time.

In the basis of the crystal's N states, with energies e and adsorbate amplitudes c, the bath is
the subspace c·x = 0. Its state at E is x = (e − E)⁻¹ c†V, where V is its coupling. The states far
from a slice enter x as a smooth function of E, which a few fixed vectors span. So each slice is
a small Rayleigh–Ritz problem, and no N × N matrix is ever formed.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from newns.arrays import Array, RealArray, adjoint

_NODES = np.array([-0.7, 0.7])  # Chebyshev's, across a slice; two give Δ to 1e-5
_MARGIN = 0.5  # states within this many widths of a slice are kept one by one
_RAMP = 0.02  # neighbouring slices share their states over this part of a width
_NARROWEST = 1e-4  # eV
_UNCOUPLED = 1e-9  # eV


@dataclass(frozen=True)
class Slice:
    """A range of energies. Its edges are ramps, so that no state falls between two slices."""

    low: float
    high: float
    ramps: tuple[float, float]

    def shares(self, energies: RealArray) -> RealArray:
        """Return how much of each state counts here. Over all slices, the shares sum to 1."""
        rise = np.clip(0.5 + (energies - self.low) / self.ramps[0], 0, 1)
        fall = np.clip(0.5 + (self.high - energies) / self.ramps[1], 0, 1)
        return np.asarray(rise * fall)


@dataclass(frozen=True)
class BathStates:
    """The m coupled states of one slice.

    Their rows over the crystal's states are `far[i] @ below` for i < `start`, then `near` up to
    `stop`, and then `far[i] @ above`.
    """

    energies: RealArray
    couplings: Array
    """(orbitals, m), times the square root of each state's share."""
    start: int
    stop: int
    far: Array
    below: Array
    near: Array
    above: Array


def slices(levels: RealArray) -> list[Slice]:
    """Cover the ascending `levels` with slices that each have a bounded number nearby."""
    most = max(300, 3 * np.sqrt(len(levels)))  # balances the eigensolves against the far sums
    span = levels[-1] - levels[0] + 2
    widths = np.geomspace(_NARROWEST, span, 200)
    edges = [levels[0] - 1]
    while edges[-1] < levels[-1] + 0.5:
        first = np.searchsorted(levels, edges[-1] - _MARGIN * widths)
        last = np.searchsorted(levels, edges[-1] + (1 + _MARGIN) * widths)
        edges.append(edges[-1] + widths[last - first <= most].max(initial=_NARROWEST))
    widths = np.diff(edges)
    ramps = [_NARROWEST, *(2 * _RAMP * np.minimum(widths[:-1], widths[1:])), _NARROWEST]
    return [Slice(edges[i], edges[i + 1], (ramps[i], ramps[i + 1])) for i in range(len(widths))]


def bath_states(levels: RealArray, amplitudes: Array, part: Slice) -> BathStates:
    """Solve one slice, for ascending `levels` (N,) and `amplitudes` (orbitals, N)."""
    centre, width = (part.low + part.high) / 2, part.high - part.low
    reach = (0.5 + _MARGIN) * width
    start, stop = np.searchsorted(levels, [centre - reach, centre + reach]).tolist()
    offsets = levels - centre
    whitening = np.linalg.inv(np.linalg.cholesky(amplitudes @ adjoint(amplitudes)))
    constraint = whitening @ amplitudes

    outside = np.r_[:start, stop : len(levels)]
    smooth = np.zeros((len(levels), len(_NODES)))
    smooth[outside] = np.cumprod(width / (offsets[outside, None] - _NODES * width / 2), axis=1)
    far = (smooth[:, :, None] * adjoint(constraint)[:, None, :]).reshape(len(levels), -1)
    # The two sides stay apart: a mixture of them could pass for a state inside the slice.
    (below, h_below, c_below), (above, h_above, c_above) = (
        _compress(far[side], offsets[side], constraint[:, side])
        for side in (slice(start), slice(stop, None))
    )
    hamiltonian = block_diag(h_below, np.diag(offsets[start:stop]), h_above)
    reduced = np.hstack([c_below, constraint[:, start:stop], c_above])

    free = np.linalg.qr(adjoint(reduced), mode="complete")[0][:, len(reduced) :]
    energies, vectors = np.linalg.eigh(adjoint(free) @ hamiltonian @ free)
    shares = part.shares(energies + centre)
    inside = np.flatnonzero(shares)
    states = free @ vectors[:, inside]
    multipliers = np.linalg.solve(reduced @ adjoint(reduced), reduced @ hamiltonian @ states)
    couplings = adjoint(whitening) @ multipliers * np.sqrt(shares[inside])
    coupled = np.linalg.norm(couplings, axis=0) > _UNCOUPLED
    low, near, high = np.split(states[:, coupled], np.cumsum([len(h_below), stop - start]))
    return BathStates(
        energies[inside][coupled] + centre,
        couplings[:, coupled],
        *(start, stop, far),
        *(below @ low, near, above @ high),
    )


def _compress(vectors: Array, offsets: RealArray, constraint: Array) -> tuple[Array, Array, Array]:
    """Return the columns that make `vectors` orthonormal, with H and c in that basis."""
    norms, mixing = np.linalg.eigh(adjoint(vectors) @ vectors)
    kept = norms > 1e-11 * norms[-1]
    mixing = mixing[:, kept] / np.sqrt(norms[kept])
    hamiltonian = adjoint(mixing) @ (adjoint(vectors) @ (offsets[:, None] * vectors)) @ mixing
    return mixing, hamiltonian, constraint @ vectors @ mixing
