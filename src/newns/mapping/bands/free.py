"""A plane-wave run's reference orbitals, as combinations of its atomic orbitals χ."""

from dataclasses import replace

import numpy as np

from newns.arrays import IntArray, RealArray, matrix_power
from newns.electronic.bands import Bands
from newns.electronic.molecule import Molecule
from newns.electronic.orbitals import Orbitals
from newns.electronic.valence import core_levels, valence_electrons
from newns.errors import InputError, naming
from newns.mapping.bands.unfolding import States, unfold
from newns.mapping.reference.atomic_basis import method_doubts
from newns.mapping.reference.matching import match, other_basis
from newns.mapping.reference.orbitals import FreeStates, Reference, reference_orbitals
from newns.model.choice import OrbitalChoice
from newns.model.levels import degenerate_sets

_DEGENERATE = 0.02  # eV
# The share of a level that lies in the span of the χ. A state of the empty box has almost none.
_BOUND, _WELL_SPANNED = 0.5, 0.9
_SPARE_BANDS = 4


def reference_of(
    bands: Bands, adsorbate: IntArray, states: States, free: Bands | None, choice: OrbitalChoice
) -> Reference:
    """Return an atom's own χ, or the free molecule's orbitals φ = O⁻¹⟨χ|ψ⟩."""
    adsorbed = Molecule.of(bands.atoms, adsorbate, bands.orbitals)
    if free is None and not adsorbed.is_atom:
        raise InputError(
            f"in plane waves, the orbitals of {adsorbed.formula} come from a run of it alone. Make "
            "one at Γ, with the same pseudopotentials and projections, and give it as --reference."
        )
    if free is None:
        found = match(adsorbed, adsorbed)
        return reference_orbitals(_atomic_states(adsorbed, states), adsorbed, found, choice)
    with naming(getattr(free, "path", None)):
        doubts = method_doubts(bands, free) + _setting_doubts(bands, free)
        atoms = np.arange(len(free.atoms))
        molecule = Molecule.of(free.atoms, atoms, free.orbitals)
        found = match(molecule, adsorbed)
        spans: RealArray
        if adsorbed.is_atom:  # the χ are its orbitals, with the symmetry that its run may break
            levels, spans = _atomic_states(adsorbed, states), np.ones(len(states.overlap))
            found = match(adsorbed, adsorbed)
        else:
            own = unfold(free, atoms)
            if free.overlaps is None:  # the slab's many bands give the better estimate
                turn = molecule.turn(found.rotation)[found.rows]
                own = replace(own, overlap=turn.T @ states.overlap @ turn)
            levels, spans = _molecular_states(free, molecule, own, choice)
        reference = reference_orbitals(levels, adsorbed, found, choice)
    for label, index in zip(reference.labels, reference.levels.indices, strict=True):
        if spans[index] < _WELL_SPANNED:
            doubts.append(
                f"The atomic orbitals span only {spans[index]:.0%} of the free molecule's {label}, "
                "so its level and Δ are rough. Leave it out with --orbitals."
            )
    return replace(reference, doubts=(*doubts, *reference.doubts))


def _setting_doubts(bands: Bands, free: Bands) -> list[str]:
    on_slab = bands.origin.get("radial_functions") or {}
    for symbol, functions in (free.origin.get("radial_functions") or {}).items():
        if on_slab.get(symbol, functions) != functions:
            raise other_basis(f"LOCPROJ has {functions} for {symbol}, against {on_slab[symbol]}")
    cutoffs = [run.origin.get("basis") for run in (free, bands)]
    if not all(cutoffs) or cutoffs[0] == cutoffs[1]:
        return []
    return ["The reference was run with {}, and the slab with {}. Use one cutoff.".format(*cutoffs)]


def core_shells(orbitals: Orbitals, bands: Bands, states: States) -> dict[tuple[int, int], int]:
    """Count the semicore shells among the χ of each atom and l."""
    energies = _shell_energies(orbitals, states)
    cores = {}
    for atom, l in np.unique(np.c_[orbitals.atom, orbitals.l], axis=0).tolist():
        radial = energies[(orbitals.atom == atom) & (orbitals.l == l) & (orbitals.m == 0)]
        cores[atom, l] = core_levels(int(bands.atoms.numbers[atom]), l, radial)
    return cores


def _shell_energies(orbitals: Orbitals, states: States) -> RealArray:
    """Give each χ its shell's median energy on the surface, which no far tail of the PDOS moves."""
    shells = np.c_[orbitals.atom, orbitals.l, orbitals.radial_index()]
    order = np.argsort(states.energies, axis=None)
    weights = abs(states.amplitudes.reshape(len(order), -1)) ** 2
    energies = np.empty(len(shells))
    for shell in np.unique(shells, axis=0):
        members = (shells == shell).all(axis=1)
        below = weights[:, members].sum(axis=1)[order].cumsum()
        energies[members] = states.energies.ravel()[order[np.searchsorted(below, below[-1] / 2)]]
    return energies


def _atomic_states(atom: Molecule, states: States) -> FreeStates:
    energies = _shell_energies(atom.orbitals, states)
    rising, units = np.argsort(energies, kind="stable"), np.eye(len(energies))
    return FreeStates(
        atom, units, energies[rising], units[:, rising], 0.0, None, "restricted", None
    )


def _molecular_states(
    free: Bands, molecule: Molecule, states: States, choice: OrbitalChoice
) -> tuple[FreeStates, RealArray]:
    """Return the levels below the first unbound one, and the share of each in the χ's span."""
    filled = (states.energies < 0).mean(axis=1).sum(axis=1)
    spin = int(filled.argmax())
    energies = states.weights @ states.energies[spin]
    inverse_root = matrix_power(states.overlap, -0.5)
    sets = degenerate_sets(energies, _DEGENERATE)
    vectors, spans = np.empty((len(inverse_root), 0)), np.empty(0)
    for members in sets:
        # The projector on a set is real, whatever phases the program gave its members.
        lowdin = states.amplitudes[spin][:, members].reshape(-1, len(inverse_root)) @ inverse_root
        shares, axes = np.linalg.eigh((lowdin.T @ lowdin.conj()).real)
        if len(members) > len(shares) or shares[-len(members)] < _BOUND:
            break
        vectors = np.c_[vectors, inverse_root @ axes[:, -len(members) :]]
        spans = np.r_[spans, shares[-len(members) :]]
    _check_levels(free, molecule, len(spans), int(sets[-1][0]), choice)
    name = ("up", "down")[spin] if free.spins == 2 else "restricted"
    about = free.fermi_energy, free.electrons, name, free.path
    return FreeStates(molecule, states.overlap, energies[: len(spans)], vectors, *about), spans


def _check_levels(
    free: Bands, molecule: Molecule, bound: int, last_set: int, choice: OrbitalChoice
) -> None:
    """`last_set` is where the highest degenerate set starts: the bands may hold only a part."""
    electrons = free.electrons or valence_electrons(molecule.numbers.tolist())
    occupied = -(-round(electrons) // 2)
    if bound < min(occupied, last_set):
        raise InputError(
            f"the atomic orbitals span less than half of its occupied level {bound}. Project on "
            "all valence shells of every atom, with radii near the free atoms'."
        )
    if any(bound <= index < free.count for index in choice.indices):
        raise InputError(
            f"level {bound} of the free adsorbate is unbound: it lies mostly outside the atomic "
            f"orbitals, and the box decides its shape. Choose levels below {bound} in --orbitals."
        )
    wanted = max(choice.indices, default=occupied)
    if bound == free.count < len(molecule.orbitals) and wanted >= last_set:
        count = max(free.count, occupied) + _SPARE_BANDS
        raise InputError(
            f"there are too few bands: its {free.count} may end before the molecule's frontier "
            f"orbitals do. Ask for {count} (nbnd = {count} in pw.x, NBANDS = {count} in VASP)."
        )
