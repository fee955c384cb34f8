"""The largest ensembles that are accepted, and checks of what defines one."""

import operator
from collections.abc import Sequence

import numpy as np

from newns.arrays import RealArray
from newns.errors import InputError, require_non_negative, spelled
from newns.units import BOLTZMANN

MAX_TRAJECTORIES = 10**6
MAX_STEPS = 10**9
RECORDED_TIMES = 200


def thermal_energy(temperature_K: float) -> float:
    """Return kT in eV, unless it is negative or more than any nuclei stand."""
    if (kt := BOLTZMANN * require_non_negative("temperature_K", temperature_K)) > 10:
        raise InputError(f"The temperature is {temperature_K:g} K. Give one below 116,000 K.")
    return kt


def require_count(name: str, value: int, least: int, most: int) -> int:
    """Return the value, unless it is not a whole number from `least` to `most`."""
    try:
        if least <= operator.index(value) <= most:
            return operator.index(value)
    except TypeError:
        pass
    raise InputError(f"{name} is {value!r}. Give a whole number from {least} to {most:,}.")


def require_choice(name: str, value: str, choices: Sequence[str]) -> str:
    """Return the choice that `value` spells, in any letter case."""
    if spelled(value) not in choices:
        raise InputError(f"{name} is {value!r}. Choose one of: {', '.join(choices)}.")
    return spelled(value)


def require_friction(tensors: RealArray) -> tuple[RealArray, RealArray]:
    """Return the eigenvalues and vectors of friction tensors, and refuse what is none."""
    if np.isfinite(tensors).all():
        rates, vectors = np.linalg.eigh(tensors)
        slack = 1e-6 * np.abs(rates).max()
        if rates.min() >= -slack and np.abs(tensors - tensors.swapaxes(-1, -2)).max() <= slack:
            return rates.clip(0), vectors
    raise InputError("A friction tensor is not finite, symmetric and positive. Give one that is.")
