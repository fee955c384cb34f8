"""What a run's bands hold, and the weight that an orbital has above the last one."""

import math

import numpy as np
from scipy.special import expit

from newns.arrays import ComplexArray, RealArray, hermitian_part
from newns.electronic.bands import Bands
from newns.errors import InputError
from newns.mapping.bands.unfolding import States

# With the pole this far above the last band, a level hardly moves as bands are added.
POLE_GAP = 7.0  # eV

_ENOUGH, _DOUBTFUL, _TOO_MUCH = 0.02, 0.05, 0.25  # missing shares of an orbital
_AMPLE_REACH, _DOUBTFUL_REACH, _LEAST_REACH = 8.0, 3.0, 1.0  # eV above the Fermi level
_FARTHEST_REACH = 30.0
_GAS_BOTTOM = -5.0  # eV; high bands are counted as those of an electron gas that starts here
_KINETIC = 3.81  # ħ²/2m in eV Å²
_SMEARING = 0.1  # eV
_SLACK = 0.3  # in eV, and in electrons


def with_missing_weight(states: States) -> tuple[RealArray, ComplexArray]:
    """Return the energies and amplitudes, with poles above the bands that complete the overlap."""
    found = states.found()
    if states.overlaps is None:
        lacking = (states.overlap - found.sum(axis=1).real)[:, None] * states.weights[:, None, None]
    else:
        lacking = states.overlaps - found
    shares, directions = np.linalg.eigh(hermitian_part(lacking))
    amplitudes = (directions * np.sqrt(shares.clip(0))[..., None, :]).swapaxes(2, 3)
    top = float((states.energies.max(axis=2) @ states.weights).mean())
    energies = np.full(amplitudes.shape[:3], top + POLE_GAP)
    amplitudes = np.concatenate([states.amplitudes, amplitudes], 2)
    return np.dstack([states.energies, energies]), amplitudes


def electrons_below(bands: Bands, level: float = 0.0) -> float:
    """Count the electrons below an energy in eV from the Fermi level, with a smearing of 0.1 eV."""
    filling = expit((bands.fermi_energy + level - bands.energies) / _SMEARING)
    return float(2 * bands.weights @ filling.sum(axis=-1).mean(axis=0))


def electron_doubts(bands: Bands) -> list[str]:
    """Warn of a Fermi level that holds the wrong charge."""
    low, high = (electrons_below(bands, side * _SLACK) + side * _SLACK for side in (-1, 1))
    if not bands.electrons or low < bands.electrons < high:
        return []
    return [
        f"{electrons_below(bands):.1f} electrons lie below the Fermi level, but the run has "
        f"{bands.electrons:g}. Check the Fermi level, and that all files are from one run."
    ]


def bands_to_ask_for(bands: Bands, missing: RealArray) -> int:
    """Estimate how many bands leave 2% of each orbital missing. It is the run's own if they do."""
    start = max(bands.reach, 0) - _GAS_BOTTOM
    if bands.reach < _AMPLE_REACH:
        end = _AMPLE_REACH + 2 - _GAS_BOTTOM
    else:  # far above the Fermi level, the missing weight falls as 1/E
        end = min(start * missing.max(initial=0) / _ENOUGH, _FARTHEST_REACH - _GAS_BOTTOM)
    more = bands.atoms.cell.volume / (6 * np.pi**2) * (end**1.5 - start**1.5) / _KINETIC**1.5
    return bands.count + max(0, math.ceil(1.1 * more))


def band_doubts(bands: Bands, missing: RealArray, labels: tuple[str, ...]) -> list[str]:
    """Refuse, or warn of, bands that end too soon. `missing` has one share for each label."""
    worst = int(missing.argmax())
    cause = (
        f"{bands.count} bands reach {bands.reach:.1f} eV from the Fermi level, and lack "
        f"{missing[worst]:.0%} of {labels[worst]}"
    )
    count = bands_to_ask_for(bands, missing)
    remedy = f"Ask for about {count} (nbnd = {count} in pw.x, NBANDS = {count} in VASP)."
    if count == bands.count:
        remedy = "More would hardly help: project on a wider orbital, or leave this one out."
    if bands.reach < _LEAST_REACH or missing[worst] > _TOO_MUCH:
        raise InputError(f"there are too few bands: its {cause}. {remedy}")
    if bands.reach < _DOUBTFUL_REACH or missing[worst] > _DOUBTFUL:
        return [f"The run's {cause}, so levels and Δ may be off by several per cent. {remedy}"]
    return []
