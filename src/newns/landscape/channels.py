"""The choice of couplings that follows the scattering channels.

Δ = π V Vᵀ fixes V only up to a rotation O(R) among the bath states of one energy. Friction is
(ħ/4πm) Tr |dS/dR|², where S = exp(2iΦ) is the bath's scattering matrix at the Fermi level and
the eigenvalues of Φ are the channel phases. So whatever turns the eigenvectors of Φ adds friction
that no property of the adsorbate accounts for. Here O(R) turns with them, and holds them still.
"""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from scipy.linalg import expm

from newns.arrays import Array, RealArray, adjoint, antihermitian_part, hermitian_part, matrix_power
from newns.landscape.points import stacked
from newns.model.model import Model

# Radians. Channels whose phases are closer than this are let go: mixing them costs no friction,
# and following them through a crossing would make the couplings jump.
PHASE_RESOLUTION = 0.01


def fermi_q(models: Sequence[Model]) -> tuple[Array, Array]:
    """Return Re Q and Im Q at z = iε, each (points, spin, n, n); real if the orbitals are."""
    q = stacked(models, lambda model: model.q(1j * model.broadening)[:, 0])
    part = np.asarray if any(np.iscomplexobj(model.h_eff) for model in models) else np.real
    return part(hermitian_part(q)), part(antihermitian_part(q))


def channel_couplings(weights: RealArray, re_q: RealArray, im_q: RealArray) -> RealArray:
    """Return V, (points, spin, energies, n, n), with V Vᵀ = weights at each energy.

    `re_q` and `im_q`, (points, spin, n, n), are Q at the Fermi level, on closely spaced points.
    """
    root, inverse_root = matrix_power(im_q, 0.5), matrix_power(im_q, -0.5)
    cotangents, channels = np.linalg.eigh(inverse_root @ re_q @ inverse_root)
    phases = (channels * np.arctan2(1, cotangents)[..., None, :]) @ adjoint(channels)
    # Roots are taken relative to the Fermi level's, so other energies turn along with it.
    relative = inverse_root[:, :, None] @ weights @ inverse_root[:, :, None]
    return np.asarray(root[:, :, None] @ matrix_power(relative, 0.5) @ _frames(phases)[:, :, None])


def _frames(phases: RealArray) -> RealArray:
    """Return rotations O along the path under which OᵀΦO keeps its eigenvectors."""
    values, vectors = np.linalg.eigh((phases[:-1] + phases[1:]) / 2)
    change = adjoint(vectors) @ np.diff(phases, axis=0) @ vectors
    gaps = values[..., None, :] - values[..., None]
    # 1/gap is perturbation theory's turn; sin² gap is the friction that the turn would cost.
    sine_over_gap = np.sinc(gaps / np.pi)
    turns = change * sine_over_gap * np.sin(gaps) / (np.sin(gaps) ** 2 + PHASE_RESOLUTION**2)
    steps = expm(vectors @ turns @ adjoint(vectors))
    start = np.broadcast_to(np.eye(phases.shape[-1]), phases.shape[1:])
    return np.array(list(accumulate(steps, lambda frame, step: step @ frame, initial=start)))
