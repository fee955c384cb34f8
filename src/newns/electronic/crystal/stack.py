"""The bulk below a slab at one parallel wavevector: a chain of layers with one end."""

from dataclasses import dataclass

import numpy as np

from newns.arrays import Array, ComplexArray, adjoint, generalized_eigh

LEAST_HEIGHT = 1e-7  # eV above the real axis; nearer, decimation loses its digits
TYPICAL_ENERGY = 10.0  # eV, by which an overlap is compared with a hopping
_NEGLIGIBLE = 1e-4  # eV; the coupling's singular values below it are dropped
_CONVERGED = 1e-9
_MAX_DOUBLINGS = 60
_WAVES = 10
_FEW_POINTS = 6  # beyond them, diagonalising a block costs less than solving with it


def layered(couplings: ComplexArray, count: int) -> ComplexArray:
    """Return the matrices of `count` layers, bottom first, from M(l) to the layer l higher.

    `couplings` is (reach + 1, …, n, n), and the result is (…, count × n, count × n).
    """
    size = couplings.shape[-1]
    whole = np.zeros((*couplings.shape[1:-2], count, size, count, size), complex)
    for step, block in enumerate(couplings[:count]):
        mirrored = adjoint(block)
        for low in range(count - step):
            whole[..., low + step, :, low, :] = mirrored
            whole[..., low, :, low + step, :] = block
    return whole.reshape(*whole.shape[:-4], count * size, count * size)


@dataclass(frozen=True, eq=False)
class Stack:
    """Blocks of as many layers as the basis reaches, so that only neighbouring blocks couple.

    A block couples to the one below it by U m V†, for each of H and S. Few combinations of
    orbitals reach that far, so U and V have far fewer columns than a block has orbitals.

    Attributes:
        block: H − E_F S for each spin, and then S, (spin + 1, n, n).
        upper: U, orthonormal columns.
        lower: V, the same.
        coupling: m, (spin + 1, U's columns, V's columns).
    """

    block: ComplexArray
    upper: ComplexArray
    lower: ComplexArray
    coupling: ComplexArray

    @classmethod
    def of(cls, couplings: ComplexArray) -> "Stack":
        """Take M(l) from a layer to the one l higher, of shape (reach + 1, spin + 1, n, n)."""
        pair = layered(couplings, 2 * (len(couplings) - 1))
        size = pair.shape[-1] // 2
        down = pair[:, size:, :size]
        scaled = down * np.r_[np.ones(len(down) - 1), TYPICAL_ENERGY][:, None, None]
        upper, lower = _span(np.hstack(list(scaled))), _span(np.hstack(list(adjoint(scaled))))
        return cls(pair[:, :size, :size].copy(), upper, lower, adjoint(upper) @ down @ lower)

    def links(self, z: ComplexArray, spin: int) -> tuple[ComplexArray, ComplexArray]:
        """Return zS − H between two blocks, downward and upward, as stacks over z."""
        hopping, overlap = self.coupling[spin], self.coupling[-1]
        points = z[:, None, None]
        return points * overlap - hopping, points * adjoint(overlap) - adjoint(hopping)

    def surface(self, z: ComplexArray, spin: int) -> ComplexArray:
        """Return V†g(z)V, with g the Green's function of the top block, as a stack over z."""
        down, up = self.links(z, spin)
        ends, size = np.hstack([self.lower, self.upper]), self.lower.shape[1]
        if len(z) > _FEW_POINTS:
            levels, states = generalized_eigh(self.block[spin], self.block[-1])
            seen = adjoint(ends) @ states
            green = seen / (z[:, None, None] - levels) @ adjoint(seen)
        else:
            matrix = z[:, None, None] * self.block[-1] - self.block[spin]
            green = adjoint(ends) @ np.linalg.solve(matrix, ends[None])
        # An error larger than the damping could pass for gain, and turn the waves around.
        tolerance = min(_CONVERGED**0.75, 1e-3 * z.imag.min())
        return _decimated(
            green[:, :size, :size],
            green[:, :size, size:] @ down,
            up @ green[:, size:, :size],
            up @ green[:, size:, size:] @ down,
            tolerance,
        )


def _decimated(top: Array, down: Array, up: Array, bottom: Array, tolerance: float) -> Array:
    """Solve γ = top + down γ (1 − bottom γ)⁻¹ up, for stacks of matrices.

    The four are a finite chain's Green's function at and between its ends. Joining the chain to a
    copy of itself doubles it, until nothing gets through. Soon only a few waves do, and the rest
    of the way is the same problem in their small space.
    """
    size = top.shape[-1]
    identity = np.eye(size)
    for _ in range(_MAX_DOUBLINGS):
        going = abs(down).max(axis=(1, 2)) * abs(up).max(axis=(1, 2)) >= _CONVERGED
        if not going.all():
            top = top.copy()
            if going.any():
                top[going] = _decimated(
                    top[going], down[going], up[going], bottom[going], tolerance
                )
            break
        if (
            size > 2 * _WAVES
            and (left := _few_columns(down, tolerance)) is not None
            and (right := _few_columns(adjoint(up), tolerance)) is not None
        ):
            down, up = adjoint(left) @ down, up @ right
            echoes = np.linalg.solve(identity - bottom @ top, np.dstack([up, bottom @ left]))
            above, below = down @ top @ echoes, adjoint(right) @ echoes
            waves = _decimated(
                above[..., :_WAVES],
                down @ left + above[..., _WAVES:],
                below[..., :_WAVES],
                below[..., _WAVES:],
                tolerance,
            )
            return np.asarray(top + left @ waves @ adjoint(right))
        echoes = np.linalg.solve(identity - bottom @ top, np.dstack([up, bottom @ down]))
        above, below = down @ top @ echoes, up @ echoes
        top, down = top + above[..., :size], down @ down + above[..., size:]
        up, bottom = below[..., :size], bottom + below[..., size:]
    return top


def _few_columns(matrices: Array, tolerance: float) -> Array | None:
    """Return a few orthonormal columns that span each matrix's, if that is possible."""
    size = matrices.shape[-1]
    mixed = np.cos(np.outer(np.arange(1, size + 1) ** 2, np.arange(1, _WAVES + 1)))
    columns = np.linalg.qr(matrices @ mixed)[0]
    rest = matrices - columns @ (adjoint(columns) @ matrices)
    return columns if abs(rest).max() < tolerance else None


def _span(matrix: ComplexArray) -> Array:
    """Return orthonormal columns that span all but the negligible part of a matrix's."""
    squares, vectors = np.linalg.eigh(matrix @ adjoint(matrix))
    # At some k the layers do not couple at all. One column then keeps the shapes whole.
    return np.asarray(vectors[:, -max(1, int(np.sum(squares > _NEGLIGIBLE**2))) :], complex)
