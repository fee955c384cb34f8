"""Everything that one geometry's model says about the bond: energies, occupations and charge."""

from dataclasses import dataclass, replace
from typing import Any

from newns.analysis.convergence.converge import Convergence, quick_uncertainty
from newns.arrays import RealArray
from newns.errors import held_warnings
from newns.mapping.build import build, model_of
from newns.mapping.routes import Run, has_matrices
from newns.model.model import Model
from newns.model.schemes import FIX_ADSORBATE, FIX_SURFACE, Scheme
from newns.observables import energy
from newns.observables.electrons.charge import charge, magnetic_moment
from newns.observables.electrons.dynamics import orbital_names
from newns.observables.electrons.occupation import occupations
from newns.observables.frame import thermal_energy


@dataclass(frozen=True, eq=False)
class Energetics:
    """Energies are in eV, for both spins. None stands for what does not apply.

    Attributes:
        model: the model that they come from.
        temperature_K: the electrons' temperature.
        hybridization_energy: with no broadening.
        labels: for each spin, the orbital that each level is most like.
        levels: of (H_eff, S_eff), (spin, n).
        occupations: of those levels, for one spin each, (spin, n).
        charge: in units of e, against the neutral free adsorbate; for reference orbitals.
        magnetic_moment: in Bohr magnetons.
        hybridization_energy_at_0K: if a temperature was given.
        hybridization_energy_broadened: if a broadening was given; less its infinite tails.
        orthogonalization_energy: fix-surface less fix-adsorbate; for a run, with no reference.
        binding_energy: E_hyb less the uncoupled level; for one orbital.
        local_binding_energy: the ∫E·PDOS expression, which omits the surface; for one orbital.
        quick_uncertainty: E_hyb on a few small meshes; for a run whose mesh can be changed.
    """

    model: Model
    temperature_K: float
    hybridization_energy: float
    labels: list[list[str]]
    levels: RealArray
    occupations: RealArray
    charge: float | None
    magnetic_moment: float
    hybridization_energy_at_0K: float | None = None
    hybridization_energy_broadened: float | None = None
    orthogonalization_energy: float | None = None
    binding_energy: float | None = None
    local_binding_energy: float | None = None
    quick_uncertainty: Convergence | None = None


def energetics(
    subject: Run | Model, *, temperature_K: float = 0.0, uncertainty: bool = True, **options: Any
) -> Energetics:
    """Return the energies, occupations, charge and moment, as `newns energy` prints them.

    Args:
        subject: a run or a model.
        temperature_K: the electrons' temperature.
        uncertainty: whether to repeat E_hyb on a few small meshes.
        **options: keywords of `newns.build`; for a model, `orbitals` and `broadening`.
    """
    thermal_energy(temperature_K)
    model, more = model_of(subject, **options), dict[str, Any]()
    if temperature_K:
        more["hybridization_energy_at_0K"] = energy.hybridization_energy(model)
    if width := options.pop("broadening", None):
        broadened = energy.hybridization_energy(model, width, temperature_K)
        more["hybridization_energy_broadened"] = broadened
    if model.size == 1:
        for function in (energy.binding_energy, energy.local_binding_energy):
            more[function.__name__] = 2 * function(model, temperature_K=temperature_K).mean()
    if has_matrices(subject):
        options["adsorbate"] = model.recipe.adsorbate
        if not model.recipe.has_given_orbitals:
            pair = _both_schemes(subject, model, options)
            more["orthogonalization_energy"] = energy.orthogonalization_energy(
                *pair, temperature_K=temperature_K
            )
        if uncertainty:
            quick = quick_uncertainty(subject, "energy", temperature_K=temperature_K, **options)
            given = {"broadening": width} if width else {}
            more["quick_uncertainty"] = replace(quick, settings={**quick.settings, **given})
    return Energetics(
        model,
        temperature_K,
        energy.hybridization_energy(model, temperature_K=temperature_K),
        [orbital_names(model, spin) for spin in range(model.spins)],
        model.levels()[0],
        occupations(model, temperature_K=temperature_K),
        charge(model, temperature_K),
        magnetic_moment(model, temperature_K),
        **more,
    )


def _both_schemes(run: Run, model: Model, options: dict[str, Any]) -> tuple[Model, Model]:
    def in_scheme(scheme: Scheme) -> Model:
        keywords: dict[str, Any] = {**options, "scheme": scheme.name}
        return model if model.recipe.scheme is scheme else build(run, **keywords)

    with held_warnings():  # of its levels
        return in_scheme(FIX_SURFACE), in_scheme(FIX_ADSORBATE)
