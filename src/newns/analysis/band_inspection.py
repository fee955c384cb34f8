"""What a plane-wave run holds, and whether its bands are enough."""

from dataclasses import dataclass

import numpy as np

from newns.arrays import IntArray
from newns.electronic.bands import Bands
from newns.electronic.orbitals import SHELL_LETTERS
from newns.errors import naming, warn
from newns.mapping.bands.free import core_shells
from newns.mapping.bands.missing import bands_to_ask_for, electron_doubts, electrons_below
from newns.mapping.bands.unfolding import unfold

_MOST_ATOMS = 40


@dataclass(frozen=True)
class BandInspection:
    """The checks of one plane-wave run.

    Attributes:
        electrons: those in the states below the Fermi level, with a smearing of 0.1 eV.
        reach: the energy up to which no band is missing, in eV from the Fermi level.
        missing_weight: the share of each of the adsorbate's atomic orbitals that lies above the
            last band, for the worse spin. Without an adsorbate, all kept orbitals are listed.
        bands_to_ask_for: an estimate of how many leave at most 2% missing.
        lowdin_charges: for each atom, the electrons in its s, p, d… orbitals for each spin.
    """

    electrons: float
    reach: float
    missing_weight: dict[str, float]
    bands_to_ask_for: int
    lowdin_charges: list[dict[str, list[float]]] | None


def inspect_bands(bands: Bands, adsorbate: IntArray | None) -> BandInspection:
    """Count the electrons, and measure what the bands lack."""
    warn(*electron_doubts(bands))
    missing = _missing_weight(bands, adsorbate)
    count = bands_to_ask_for(bands, np.array([*missing.values()]))
    return BandInspection(electrons_below(bands), bands.reach, missing, count, _charges(bands))


def _missing_weight(bands: Bands, adsorbate: IntArray | None) -> dict[str, float]:
    if not bands.orbitals.have_shapes:
        return {}
    kept = np.unique(bands.orbitals.atom[bands.rows])
    atoms = kept[:_MOST_ATOMS] if adsorbate is None else adsorbate
    if not len(atoms):
        return {}
    with naming(bands.path):
        states = unfold(bands, atoms)
    orbitals = bands.orbitals[bands.orbitals.on_atoms(atoms)]
    labels = orbitals.labels(
        bands.atoms.get_chemical_symbols(), core_shells(orbitals, bands, states)
    )
    return dict(zip(labels, states.missing_shares().tolist(), strict=True))


def _charges(bands: Bands) -> list[dict[str, list[float]]] | None:
    if (charges := bands.lowdin_charges) is None:
        return None
    atoms: list[dict[str, list[float]]] = [{} for _ in range(len(bands.atoms))]
    for atom, l in np.unique(np.c_[bands.orbitals.atom, bands.orbitals.l], axis=0):
        members = (bands.orbitals.atom == atom) & (bands.orbitals.l == l)
        atoms[atom][SHELL_LETTERS[l]] = charges[:, members].sum(axis=1).tolist()
    return atoms
