"""The impurity problem for QuTiP's hierarchical equations of motion (HEOM)."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from newns.arrays import ComplexArray, IntArray, RealArray
from newns.baths.channel_fit import ChannelFit, fit_channels
from newns.baths.exponentials import FermiPoles, exponentials, fermi_poles
from newns.errors import InputError, require_positive, warn
from newns.exports.hamiltonian import HDF5_SUFFIXES
from newns.exports.impurity.problem import Impurity
from newns.exports.tables import to_json
from newns.files import PathLike, check_writable
from newns.landscape.finite.discretize import MODEL_WINDOW
from newns.model.hdf5 import read_array, reading, writing
from newns.observables.frame import thermal_energy

HEOM_VERSION = 1
DEFAULT_TOLERANCE, DEFAULT_POLES = 0.02, 30
MAX_POLES, MAX_ORBITALS, MAX_UNKNOWNS = 60, 7, 2 * 10**7
_CONTENT = "impurity for QuTiP"
_ARRAYS = ("levels", "integrals", "operators", "channel_of", "terms")
_FERMI_REACH = 50.0  # eV beyond the farthest level
_FERMI_SHARE = 0.2  # of the tolerance


@dataclass(frozen=True, eq=False)
class Heom:
    """A problem whose bath is a sum of exponentials. Energies are in eV, and time is in ħ/eV.

    The bath is split into channels. Each couples to one operator Q = Σ u_i c_i, and has the
    correlation functions C^±(t) = Σ c^± exp(−ν^± t) of QuTiP's `FermionicBath`.

    Attributes:
        levels: h for both spins, (2, n, n).
        integrals: (ij|kl), (n, n, n, n).
        operators: each channel's u, (channels, 2, n).
        channel_of: the channel of each term, (terms,).
        terms: the rows c⁺, ν⁺, c⁻, ν⁻, (4, terms).
        errors: "sigma", of Σ within the window and above it, relative to the local width;
            "fermi", of f(E); "occupation", of any orbital's at U = 0, from the sum and from ε.
        settings: the choices behind it.
    """

    levels: RealArray
    integrals: RealArray
    operators: RealArray
    channel_of: IntArray
    terms: ComplexArray
    errors: Mapping[str, float]
    settings: Mapping[str, Any]

    def save(self, path: PathLike) -> None:
        """Write an HDF5 file with a dataset for each array."""
        with writing(check_writable(path, HDF5_SUFFIXES), _CONTENT, HEOM_VERSION) as file:
            file.update({name: getattr(self, name) for name in _ARRAYS})
            file.attrs.update(errors=to_json(self.errors), settings=to_json(self.settings))

    def record(self) -> dict[str, Any]:
        """Return the sizes and the errors, for JSON."""
        sizes = {"terms": len(self.channel_of), "channels": len(self.operators)}
        return {**sizes, "errors": self.errors}

    @classmethod
    def load(cls, path: PathLike) -> "Heom":
        """Open a file from `save` or `newns export --qutip`."""
        with reading(path, _CONTENT, HEOM_VERSION) as file:
            about = {name: json.loads(file.attrs[name]) for name in ("errors", "settings")}
            return cls(**{name: read_array(file, name) for name in _ARRAYS}, **about)

    def annihilators(self) -> list[list[Any]]:
        """Return QuTiP's operator c for each spin and orbital."""
        qutip, size = _qutip(), self.levels.shape[-1]
        return [[qutip.fdestroy(2 * size, s * size + i) for i in range(size)] for s in (0, 1)]

    def hamiltonian(self) -> Any:
        """Return the adsorbate's own H, as a QuTiP operator on its 4ⁿ states."""
        spins, size = self.annihilators(), self.levels.shape[-1]
        hops = [[[a.dag() * b for b in spin] for a in spin] for spin in spins]
        both = {(i, j): hops[0][i][j] + hops[1][i][j] for i, j in np.ndindex(size, size)}
        levels = self.levels - np.einsum("ikkj->ij", self.integrals) / 2  # normal ordering
        one = sum(levels[s, i, j] * hops[s][i][j] for s, i, j in np.ndindex(levels.shape))
        return one + sum(
            self.integrals[i, j, k, l] / 2 * both[i, j] * both[k, l]
            for i, j, k, l in np.argwhere(self.integrals)
        )

    def solver(self, depth: int = 2, **options: Any) -> Any:
        """Return QuTiP's `HEOMSolver`. A depth of 2 is exact at U = 0; else converge it."""
        if depth not in range(1, 100):
            raise InputError(f"the depth is {depth!r}. Give a whole number from 1 up.")
        count = sum(comb(2 * len(self.channel_of), tier) for tier in range(depth + 1))
        if (unknowns := count * 16 ** self.levels.shape[-1]) > MAX_UNKNOWNS:
            raise InputError(
                f"this hierarchy has {unknowns:.0e} unknowns, and the limit is {MAX_UNKNOWNS:.0e}. "
                "Use fewer orbitals, a looser tolerance or a lower depth, or else TRIQS."
            )
        hierarchy, modes = _qutip().solver.heom, [c for spin in self.annihilators() for c in spin]
        baths = [
            hierarchy.FermionicBath(
                sum(weight * mode for weight, mode in zip(u.ravel(), modes, strict=True) if weight),
                *self.terms[:, self.channel_of == channel],
            )
            for channel, u in enumerate(self.operators)
        ]
        return hierarchy.HEOMSolver(self.hamiltonian(), baths, depth, **options)

    def steady_state(self, depth: int = 2) -> Any:
        """Return the adsorbate's density matrix in equilibrium, as `solver.steady_state` does.

        That factorises all of QuTiP's equations. Only those with the charge and spin of the
        populations are needed, which is many times quicker.
        """
        qutip, states = _qutip(), 4 ** self.levels.shape[-1]
        equations = self.solver(depth).rhs(0).to("csr").data_as("csr_matrix")
        equations.eliminate_zeros()
        sector = connected_components(abs(equations), directed=False)[1]
        populations = np.arange(states) * (states + 1)
        kept = np.flatnonzero(np.isin(sector, sector[populations]))
        trace = sparse.csr_array(np.isin(kept, populations)[None] * 1.0)
        system = sparse.vstack([trace, equations[kept[1:]][:, kept]], "csc")
        factors = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=1e-3)
        solution = np.zeros(len(sector), complex)
        solution[kept] = factors.solve((kept == 0).astype(complex))
        density = solution[: states**2].reshape(states, states).T
        return qutip.Qobj(density, dims=self.annihilators()[0][0].dims)

    def occupations(self, state: Any) -> RealArray:
        """Return ⟨c†c⟩ for each spin and orbital, (2, n), in one of the solver's states."""
        expect = _qutip().expect
        return np.real([[expect(c.dag() * c, state) for c in spin] for spin in self.annihilators()])


def heom(
    problem: Impurity,
    temperature_K: float = 300.0,
    tolerance: float = DEFAULT_TOLERANCE,
    *,
    window: float | None = None,
    max_poles: int = DEFAULT_POLES,
) -> Heom:
    """Write the bath as the shortest sum of exponentials that meets a tolerance.

    The sum stands for the model's Δ(E), so with its broadening. It follows Δ within ±`window` eV
    of the Fermi level, and an ever smoother Δ beyond. QuTiP is needed only to solve the result.

    Args:
        problem: from `newns.impurity`.
        temperature_K: of the bath.
        tolerance: of Σ, relative to the local width.
        window: in eV; 3 by default.
        max_poles: the most poles of Σ in one channel. The Fermi function adds its own.
    """
    thermal = thermal_energy(require_positive("the temperature", temperature_K))
    model = problem.model
    problem.require_real("the bath for QuTiP")
    if not 1e-6 <= require_positive("the tolerance", tolerance) < 1:
        raise InputError(f"the tolerance is {tolerance:g}. Give one from 1e-6 to below 1.")
    if max_poles not in range(1, MAX_POLES + 1):
        raise InputError(f"max_poles is {max_poles!r}. Give a whole number from 1 to {MAX_POLES}.")
    if model.size > MAX_ORBITALS:
        raise InputError(
            f"{model.size} orbitals are past HEOM's reach. Choose at most {MAX_ORBITALS} with "
            "--orbitals; QuTiP solves one or two."
        )
    window = MODEL_WINDOW if window is None else require_positive("the window", window)
    reach = _FERMI_REACH + float(abs(model.h_eff).max())
    fermi, fermi_error = fermi_poles(thermal, reach, _FERMI_SHARE * tolerance)
    fits = fit_channels(model, window, tolerance, max_poles)
    found = np.array([_occupations(*each, fermi) for each in zip(model.h_eff, fits, strict=True)])
    errors = {
        "sigma": max(fit.error for fit in fits),
        "fermi": fermi_error,
        "occupation": float(abs(found - problem.occupations(temperature_K)).max()),
    }
    warn(*_doubts(errors, tolerance, max_poles, model.broadening))
    channels = [
        (np.outer(np.eye(2)[spin], direction), exponentials(bath, fermi))
        for spin, fit in enumerate((fits[0], fits[-1]))
        for direction, bath in fit.channels
    ]
    if not channels:
        raise InputError("the orbitals are not coupled to the surface, so there is no bath.")
    operators, terms = zip(*channels, strict=True)
    about = {"temperature_K": temperature_K, "tolerance": tolerance, "window_eV": window}
    return Heom(
        problem.levels[[0, -1]],
        problem.interaction.integrals,
        np.array(operators),
        np.repeat(np.arange(len(terms)), [each.shape[1] for each in terms]),
        np.concatenate(terms, axis=1),
        errors,
        {**problem.settings, **about, "broadening_eV": model.broadening, "labels": model.labels},
    )


def _occupations(levels: RealArray, fit: ChannelFit, fermi: FermiPoles) -> RealArray:
    """Return what the hierarchy gives at U = 0: ∫ f·PDOS, by the residues at f's poles."""
    z = 1j * fermi.frequencies
    green = np.linalg.inv(z[:, None, None] * np.eye(len(levels)) - levels - fit(z))
    return np.asarray(0.5 + 2 * np.einsum("z,zii->i", fermi.weights, green.real), float)


def _doubts(errors: Mapping[str, float], tolerance: float, most: int, width: float) -> list[str]:
    if errors["sigma"] > tolerance:
        return [
            f"With up to {most} poles, the bath's error is {errors['sigma']:.2g}, which misses the "
            f"tolerance of {tolerance:g}. Use a denser mesh, a larger broadening, a narrower "
            "window or more poles."
        ]
    if errors["fermi"] > tolerance:
        return [f"The Fermi function is off by {errors['fermi']:.2g}. Use a higher temperature."]
    if errors["occupation"] > tolerance:
        return [
            f"The bath, broadened by {width:g} eV, moves an occupation by "
            f"{errors['occupation']:.2g}, which misses the tolerance of {tolerance:g}. "
            "Use a smaller broadening, on a denser mesh."
        ]
    return []


def _qutip() -> Any:
    try:
        import qutip
        import qutip.solver.heom
    except ImportError:
        raise InputError("solving this needs QuTiP. Install it: pip install qutip") from None
    return qutip
