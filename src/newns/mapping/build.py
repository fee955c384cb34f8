"""From a calculation to its model."""

from typing import Any

from newns.electronic.adsorbate import Selection
from newns.errors import InputError, require_positive, warn
from newns.mapping.mesh import MeshLike
from newns.mapping.request import Request
from newns.mapping.routes import Run, route_of
from newns.model.choice import OrbitalChoice, OrbitalsLike
from newns.model.model import Model, keeping
from newns.units import DEFAULT_BROADENING


def build(
    calc: Run,
    adsorbate: Selection | None = None,
    *,
    scheme: str | None = None,
    lateral: bool = True,
    kmesh: MeshLike | None = None,
    broadening: float = DEFAULT_BROADENING,
    symmetry: bool = True,
    orbitals: OrbitalsLike = None,
    reference: Run | None = None,
) -> Model:
    """Map a calculation onto its Anderson–Newns model, with no grid and no fit.

    G(z) = Σ_k w_k Σ_i c_i c_i†/(z − e_i). Its moments M₀ and M₁ give S_eff = M₀⁻¹ and
    H_eff = M₀⁻¹M₁M₀⁻¹, and Σ(z) = z S_eff − H_eff − G(z)⁻¹.

    Args:
        calc: from `newns.read` or `newns.semi_infinite`.
        adsorbate: symbols or atom indices from 0, such as "C,O" or [12, 13]; guessed if omitted.
        scheme: without a reference, "fix-surface" (the default) makes the adsorbate's orbitals
            orthogonal to the surface's, and "fix-adsorbate" does the reverse.
        lateral: whether the neighbouring cells' adsorbates belong to the bath. If so G is
            averaged over k, and if not, G⁻¹.
        kmesh: a Γ-centred mesh, such as (15, 15, 1); the run's own by default.
        broadening: the Lorentzian half-width ε, in eV.
        symmetry: whether to fold the mesh by the point group, where H and S have it.
        orbitals: as for `Model.project`; by default all are kept.
        reference: a run of the free adsorbate, with the same program and basis. Its valence
            orbitals become the model's, which then hardly depends on the program or the basis.
    """
    route = route_of(calc)
    broadening = require_positive("the broadening", broadening)
    choice = OrbitalChoice.parse(orbitals)
    request = Request(adsorbate, scheme, lateral, kmesh, broadening, symmetry, choice, reference)
    model = route(calc, request)
    said = len(model.doubts)
    model = keeping(model, choice)
    warn(*model.warnings[:said], *model.warnings[len(model.doubts) :])
    return model


def model_of(subject: Run | Model, **options: Any) -> Model:
    """Build a run's model, or give a finished one the `orbitals` and `broadening` asked for."""
    given = {name: value for name, value in options.items() if value is not None}
    if not isinstance(subject, Model):
        return build(subject, **given)
    if fixed := set(given) - {"orbitals", "broadening"}:
        raise InputError(
            f"{', '.join(sorted(fixed))} cannot change a finished model. Give the DFT run instead."
        )
    if "broadening" in given:
        subject = subject.with_broadening(given["broadening"])
    return keeping(subject, given.get("orbitals"))
