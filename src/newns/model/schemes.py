"""The ways to draw the line between the adsorbate and its bath."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from newns.arrays import Array, IntArray, adjoint
from newns.errors import InputError, spelled


@dataclass(frozen=True)
class Scheme:
    """One choice of the vectors B in G(k, z) = B†(zS − H)⁻¹B. The bath is what B does not see.

    Attributes:
        name: as users give it, and as files store it.
        probes: takes the adsorbate's columns of S(k), (N, n), and its rows, to B, (N, n).
        still_bath: whether the bath stays as it is when the adsorbate moves, as friction from
            the scattering phases assumes.
        molecular: whether the levels of (H_eff, S_eff) are those of the molecule.
        given_orbitals: whether the orbitals come from outside. They are then never mixed, and
            those that are left out join the bath.
    """

    name: str
    probes: Callable[[Array, IntArray], Array]
    still_bath: bool
    molecular: bool
    given_orbitals: bool = False


def _coefficients(columns: Array, rows: IntArray) -> Array:
    return np.asarray(np.arange(len(columns))[:, None] == rows, columns.dtype)


def _projections(columns: Array, rows: IntArray) -> Array:
    return np.asarray(columns @ np.linalg.inv(columns[rows]))


FIX_SURFACE = Scheme("fix-surface", _coefficients, still_bath=True, molecular=False)
FIX_ADSORBATE = Scheme("fix-adsorbate", _projections, still_bath=False, molecular=True)
REFERENCE = Scheme(
    "reference", lambda columns, _: columns, still_bath=False, molecular=True, given_orbitals=True
)
SCHEMES = {scheme.name: scheme for scheme in (FIX_SURFACE, FIX_ADSORBATE, REFERENCE)}


def scheme_named(name: str | None, *, has_reference: bool = False) -> Scheme:
    """Return a scheme that suits the input. The default is the first of those."""
    offered = {key: each for key, each in SCHEMES.items() if each.given_orbitals == has_reference}
    key = next(iter(offered)) if name is None else spelled(name)
    if key in offered:
        return offered[key]
    if key not in SCHEMES:
        raise InputError(f"there is no scheme '{name}'. Use {' or '.join(offered)}.")
    if has_reference:
        raise InputError(f"{key} and a reference are two ways to choose orbitals. Give one.")
    raise InputError("reference orbitals need a run of the free adsorbate. Give --reference.")


@dataclass(frozen=True, eq=False)
class Partition:
    """A scheme on one adsorbate: its `rows` of the basis, and m `orbitals` in them, (n, m)."""

    scheme: Scheme
    rows: IntArray
    orbitals: Array

    @classmethod
    def whole(cls, scheme: Scheme, rows: IntArray) -> "Partition":
        """Keep the adsorbate's basis functions as they are."""
        return cls(scheme, rows, np.eye(len(rows)))

    @property
    def own(self) -> IntArray:
        """The first m `rows`, which stand for the orbitals after `separated`."""
        return self.rows[: self.orbitals.shape[1]]

    def probes(self, overlap: Array) -> Array:
        """Return B, of shape (N, m), for one S(k)."""
        return np.asarray(self.scheme.probes(overlap[:, self.rows], self.rows) @ self.orbitals)

    def separated(self, matrix: Array, probes: Array) -> Array:
        """Return H(k) or S(k) in a basis whose functions span the bath, but for the `own` rows.

        Those are dual to the probes, so G is their block of (zS − H)⁻¹.
        """
        rows, count = self.rows, self.orbitals.shape[1]
        own, turn = self.own, self.completed
        probes = probes.astype(np.result_type(probes, self.orbitals))
        probes[rows] = adjoint(turn) @ probes[rows]
        # Each function loses what the probes see of it.
        parts = np.linalg.solve(adjoint(probes[own]), adjoint(probes))
        parts[:, own] = np.eye(count) - np.linalg.inv(adjoint(probes[own]))
        for _ in ("columns", "rows"):
            matrix = matrix.astype(np.result_type(matrix, parts))
            matrix[:, rows] = matrix[:, rows] @ turn
            matrix = adjoint(matrix - matrix[:, own] @ parts)
        return matrix

    @property
    def completed(self) -> Array:
        """The orbitals, and after them others that fill the adsorbate's basis, (n, n)."""
        others = np.linalg.svd(self.orbitals)[0][:, self.orbitals.shape[1] :]
        return np.hstack([self.orbitals, others])
