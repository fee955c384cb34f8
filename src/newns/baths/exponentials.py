"""A bath's correlation functions as sums of exponentials.

    C⁺(t) = ∫ dE/π Δ(E) f(E) e^(iEt),    C⁻(t) = ∫ dE/π Δ(E) [1 − f(E)] e^(−iEt)

Σ and the Fermi function f are each replaced by a few poles, and every pole gives one exponential.
Fitting the two apart keeps the bath in detailed balance, however rough the fit of Σ is.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import AAA
from scipy.optimize import least_squares

from newns.arrays import Array, ComplexArray, RealArray

MAX_FERMI_POLES = 30
_FARTHEST_POLE = 1e4  # eV; a flat band's would run to infinity
_LEAST_WIDTH = 1e-9  # eV
_RELOCATIONS = 6


@dataclass(frozen=True, eq=False)
class Resonances:
    """s(z) = Σ r/(z − p), with the poles p below the real axis."""

    poles: ComplexArray
    residues: ComplexArray

    def __call__(self, z: Array) -> ComplexArray:
        """Return s(z)."""
        return np.asarray(1 / (z[:, None] - self.poles) @ self.residues, complex)

    def width(self, energies: Array) -> ComplexArray:
        """Return −Im s(E), continued to complex E."""
        return np.asarray(0.5j * (self(energies) - self(energies.conj()).conj()), complex)


@dataclass(frozen=True, eq=False)
class FermiPoles:
    """f(E) = ½ − Σ 2κE/(E² + ξ²): a few terms for Matsubara's endless sum, where κ = kT."""

    frequencies: RealArray
    weights: RealArray

    def __call__(self, energies: Array) -> Array:
        """Return f(E)."""
        return np.asarray(0.5 - _odd_terms(energies, self.frequencies) @ self.weights)


def fermi_poles(thermal: float, reach: float, tolerance: float) -> tuple[FermiPoles, float]:
    """Return the fewest poles that give f within ±`reach` eV to `tolerance`, and their error."""
    top = max(reach / thermal, 10.0)
    x = np.geomspace(0.1, top, 300)
    exact = np.tanh(x / 2) / 2

    def weights(logarithms: RealArray) -> RealArray:
        return np.asarray(np.linalg.lstsq(_odd_terms(x, np.exp(logarithms)), exact)[0], float)

    def misses(logarithms: RealArray) -> RealArray:
        return np.asarray(_odd_terms(x, np.exp(logarithms)) @ weights(logarithms) - exact)

    for count in range(1, MAX_FERMI_POLES + 1):
        start, bounds = np.log(np.geomspace(np.pi, top, count)), (0, np.log(100 * top))
        found = least_squares(misses, start, bounds=bounds, max_nfev=30, gtol=None).x
        if (error := float(abs(misses(found)).max())) <= tolerance:
            break
    return FermiPoles(thermal * np.exp(found), thermal * weights(found)), error


def _odd_terms(energies: Array, frequencies: RealArray) -> Array:
    return np.asarray(2 * energies[:, None] / (energies[:, None] ** 2 + frequencies**2))


def ever_better_fits(
    z: ComplexArray, values: ComplexArray, scale: RealArray, most: int
) -> Iterator[tuple[Resonances, float]]:
    """Yield fits with 0 to `most` poles, each with its largest error in units of `scale`.

    SciPy's AAA places the poles, but knows neither weights nor causality. A few steps of vector
    fitting, which moves them to the zeros of the best common denominator, bring in both.
    """
    best = Resonances(np.empty(0, complex), np.empty(0, complex))
    least = float(abs(values / scale).max())
    yield best, least
    for count in range(1, most + 1):
        poles = _first_poles(z, values, count)
        for _ in range(_RELOCATIONS):
            terms = 1 / (z[:, None] - poles) / scale[:, None]
            fit = Resonances(poles, _solve(terms, values / scale))
            if (error := float(abs((fit(z) - values) / scale).max())) < least:
                best, least = fit, error
            shifts = _solve(np.c_[terms, -values[:, None] * terms], values / scale)[count:]
            poles = _causal(np.linalg.eigvals(np.diag(poles) - shifts))
        yield best, least


def _first_poles(z: ComplexArray, values: ComplexArray, count: int) -> ComplexArray:
    # AAA warns that so few terms do not converge.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        poles = AAA(z, values, max_terms=count + 1, clean_up=False).poles()
    return _causal(np.r_[poles, -1j * _FARTHEST_POLE / np.arange(1, count + 1)][:count])


def _causal(poles: ComplexArray) -> ComplexArray:
    below = poles.real - 1j * abs(poles.imag).clip(_LEAST_WIDTH)
    return np.asarray(below / (abs(below) / _FARTHEST_POLE).clip(1), complex)


def _solve(matrix: ComplexArray, right: ComplexArray) -> ComplexArray:
    norms = np.linalg.norm(matrix, axis=0)
    return np.asarray(np.linalg.lstsq(matrix / norms, right)[0] / norms, complex)


def exponentials(bath: Resonances, fermi: FermiPoles) -> ComplexArray:
    """Return the rows c⁺, ν⁺, c⁻, ν⁻ of C^±(t) = Σ c^± e^(−ν^± t), in eV² and eV, with ħ = 1."""
    above, axis = bath.poles.conj(), 1j * fermi.frequencies
    rates = -1j * np.r_[above, axis]
    plus = np.r_[bath.residues.conj() * fermi(above), -2j * fermi.weights * bath.width(axis)]
    minus = np.r_[bath.residues * (1 - fermi(bath.poles)), -2j * fermi.weights * bath.width(-axis)]
    return np.array([plus, rates, minus, rates.conj()])
