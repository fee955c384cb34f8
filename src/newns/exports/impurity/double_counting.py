"""The part of the interaction that the DFT levels hold already.

Each rule turns the adsorbate's density matrices, (2, n, n), into a potential of that shape, which
is taken off the levels, and into the energy whose derivative that is.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from newns.arrays import Array
from newns.errors import InputError, require_finite, spelled
from newns.exports.impurity.interaction import Interaction

Term = tuple[Array, float]


@dataclass(frozen=True)
class DoubleCounting:
    """One rule.

    Attributes:
        own_density: whether it takes the exported model's density, after any spin average or
            finite bath, and not the DFT run's.
    """

    name: str
    term: Callable[[Interaction, Array], Term]
    own_density: bool = False


def _fixed(shift: float, _: Interaction, densities: Array) -> Term:
    return _uniform(np.full(2, shift), densities), shift * float(_counts(densities).sum())


def _fully_localised(interaction: Interaction, densities: Array) -> Term:
    """E = U N(N − 1)/2 − J Σ_σ N_σ(N_σ − 1)/2: an atom, whose orbitals are full or empty."""
    counts, unlike, alike = _counts(densities), interaction.unlike, interaction.alike
    energy = unlike * counts.prod() + alike * np.sum(counts * (counts - 1)) / 2
    return _uniform(unlike * counts[::-1] + alike * (counts - 0.5), densities), float(energy)


def _around_mean_field(interaction: Interaction, densities: Array) -> Term:
    """The mean field of orbitals that are all filled alike."""
    counts, others = _counts(densities), 1 - 1 / densities.shape[-1]
    shifts = interaction.unlike * counts[::-1] + interaction.alike * others * counts
    return _uniform(shifts, densities), float(shifts @ counts) / 2


def _hartree_fock(interaction: Interaction, densities: Array) -> Term:
    """The whole mean field: the model's own ground state stays a Hartree–Fock solution."""
    potentials = interaction.mean_field(densities)
    return potentials, float(np.vdot(potentials, densities).real) / 2


def _counts(densities: Array) -> Array:
    return np.asarray(np.einsum("sii->s", densities).real)


def _uniform(shifts: Array, densities: Array) -> Array:
    return np.asarray(shifts[:, None, None] * np.eye(densities.shape[-1]))


NONE = DoubleCounting("none", partial(_fixed, 0.0))
HARTREE_FOCK = DoubleCounting("hartree-fock", _hartree_fock, own_density=True)
_FLL, _AMF = DoubleCounting("fll", _fully_localised), DoubleCounting("amf", _around_mean_field)
RULES = {rule.name: rule for rule in (NONE, _FLL, _AMF, HARTREE_FOCK)}


def find_rule(choice: str | float | None) -> DoubleCounting:
    """Return the rule of that name, or the one that lowers all levels by that many eV."""
    if (name := spelled(choice)) in RULES:
        return RULES[name]
    try:
        shift = float(str(choice).replace("−", "-"))
    except ValueError:
        raise InputError(
            f"there is no double counting '{choice}'. Use {', '.join(RULES)} or a number of eV."
        ) from None
    shift = require_finite("the double counting", shift)
    return DoubleCounting(f"{shift:g} eV", partial(_fixed, shift))
