"""The model of a plane-wave run."""

import re
from dataclasses import replace

import numpy as np

from newns.arrays import Array, ComplexArray, IntArray, RealArray, hermitian_part
from newns.electronic.adsorbate import Selection, describe_atoms, guess_adsorbate, select_atoms
from newns.electronic.bands import Bands
from newns.errors import InputError, naming
from newns.formatting import mesh_name
from newns.mapping.bands.free import core_shells, reference_of
from newns.mapping.bands.missing import band_doubts, electron_doubts, with_missing_weight
from newns.mapping.bands.unfolding import States, unfold
from newns.mapping.checks import level_spacing
from newns.mapping.eigensolve import bath_of
from newns.mapping.reference.orbitals import orthonormalized
from newns.mapping.reference.semicore import renormalizer, semicore_ranges, valence_amplitudes
from newns.mapping.request import Request
from newns.model.model import Model
from newns.model.poles import PoleSum
from newns.model.projection import choose_orbitals
from newns.model.recipe import Recipe
from newns.model.schemes import REFERENCE
from newns.model.self_energy import Bath, InvertedGreen, SelfEnergy
from newns.model.source import Source
from newns.progress import tell


def build_from_bands(bands: Bands, request: Request) -> Model:
    """Return the model of the reference orbitals φ: G(z) = Σ w ⟨φ|ψ⟩⟨ψ|φ⟩/(z − e)."""
    with naming(bands.path):
        _check_request(bands, request)
        adsorbate = _adsorbate(bands, request.adsorbate)
        states = unfold(bands, adsorbate)
    reference = reference_of(bands, adsorbate, states, request.reference, request.orbitals)
    basis = orthonormalized(reference.vectors, states.overlap)
    source = Source.of(bands, adsorbate)
    cores = core_shells(source.adsorbate_orbitals, bands, states)
    source = replace(source, core_shells=tuple((*key, n) for key, n in cores.items() if n))
    states = states.on(basis)
    units = np.tile(states.overlap, (bands.spins, 1, 1))
    missing = states.missing_shares()
    with naming(bands.path):
        chosen = choose_orbitals(
            request.orbitals, units, units, reference.labels, source, reference.levels
        )
        weights = abs(chosen.orbitals[0]) ** 2
        lacking = missing @ weights / weights.sum(axis=0)
        doubts = band_doubts(bands, lacking, chosen.labels) + electron_doubts(bands)
    energies, amplitudes = with_missing_weight(states)
    ranges = semicore_ranges(green := _poles(energies, amplitudes))
    scale = renormalizer(green, ranges)
    valence = valence_amplitudes(*_flat(energies, amplitudes), ranges, scale)
    amplitudes = valence.reshape(amplitudes.shape)
    self_energy: SelfEnergy
    if request.lateral:
        self_energy = inverted = InvertedGreen.of(_poles(energies, amplitudes))
        h_eff, s_eff = inverted.h_eff, inverted.s_eff
    else:
        h_eff, s_eff, self_energy = _without_neighbours(energies, amplitudes, states)
    recipe = Recipe(
        "bands",
        tuple(adsorbate.tolist()),
        REFERENCE,
        bool(request.lateral),
        bands.kmesh,
        len(bands.kpoints),
        len(bands.folding),
        orbitals="all",
        level_spacing=level_spacing(green.energies),
        reference=replace(reference.levels, semicore=ranges),
        missing_weight=tuple(missing.tolist()),
    )
    return Model.of(
        h_eff,
        s_eff,
        self_energy,
        request.broadening,
        labels=reference.labels,
        basis=basis @ scale,
        source=source,
        recipe=recipe,
        origin={**bands.origin, "notes": list(bands.notes)},
        doubts=(*reference.doubts, *doubts),
    )


def _adsorbate(bands: Bands, named: Selection | None) -> IntArray:
    """The surface is told by its atoms, since a run need project on none of them."""
    atoms = guess_adsorbate(bands.atoms) if named is None else select_atoms(bands.atoms, named)
    if len(atoms) == len(bands.atoms):
        raise InputError("the adsorbate leaves no surface. Name only the molecule's atoms.")
    if named is None:
        tell(f"Guessed the adsorbate: {describe_atoms(bands.atoms, atoms)}.")
    return atoms


def _check_request(bands: Bands, request: Request) -> None:
    if request.scheme is not None and str(request.scheme).strip().lower() != REFERENCE.name:
        raise InputError(
            f"the scheme {request.scheme} needs the surface's basis, which a plane-wave run lacks. "
            "Leave it out: the orbitals are the free adsorbate's."
        )
    if request.kmesh is not None:
        words = re.findall(r"(?<![.\d])\d{1,9}", str(np.ravel(request.kmesh).tolist()))
        asked = list(map(int, words))
        own = list(bands.kmesh or ())
        sampled = [count for count in own if count > 1]
        if not asked or asked not in (own, sampled, list(set(sampled))):
            has = f"its own, {mesh_name(own)}" if own else "its own k-points"
            raise InputError(
                f"another k-mesh needs H(R), and a plane-wave run has only {has}. Repeat it on "
                "that mesh at fixed density (calculation = 'nscf' in pw.x, ICHARG = 11 in VASP)."
            )
    if not request.lateral and bands.overlaps is None:
        raise InputError(
            "leaving out the lateral interaction needs the orbitals' overlap at each k, which "
            "this program does not write. Keep it, and use a larger cell."
        )


def _flat(energies: RealArray, amplitudes: ComplexArray) -> tuple[RealArray, ComplexArray]:
    spins, *_, size = amplitudes.shape
    return energies.reshape(spins, -1), amplitudes.reshape(spins, -1, size)


def _poles(energies: RealArray, amplitudes: ComplexArray) -> PoleSum:
    return PoleSum.of(*_flat(energies, amplitudes), real=True)


def _without_neighbours(
    energies: RealArray, amplitudes: ComplexArray, states: States
) -> tuple[Array, Array, SelfEnergy]:
    """Average G⁻¹ over k."""
    roots = np.sqrt(states.weights)[:, None, None]
    solved = [
        [bath_of(np.diag(e).astype(complex), a.conj())[:4] for e, a in zip(*spin, strict=True)]
        for spin in zip(energies, amplitudes / roots, strict=True)
    ]
    levels, couplings, h, s = (
        np.array([[point[part] for point in spin] for spin in solved]) for part in range(4)
    )
    h_eff, s_eff = (hermitian_part(np.tensordot(m.real, states.weights, (1, 0))) for m in (h, s))
    return h_eff, s_eff, Bath(_poles(levels, couplings * roots))
