"""Electronic friction and vibrational lifetimes from two or more geometries."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from inspect import getfullargspec
from typing import Any

from newns.electronic.calculation import Calculation
from newns.errors import InputError, look_up
from newns.model.model import Model
from newns.observables.friction.from_models import MODEL_KEYWORDS, model_tensor
from newns.observables.friction.golden_rule import GOLDEN_RULE, golden_rule_tensor
from newns.observables.friction.rates import Friction, FrictionTensor
from newns.observables.friction.scattering import SCATTERING
from newns.series.runs import require_series


@dataclass(frozen=True)
class Formula:
    """One way to a friction tensor: `tensor(geometries, **options)`."""

    name: str
    tensor: Callable[..., FrictionTensor]
    keywords: tuple[str, ...]

    def check(self, options: Iterable[str]) -> None:
        """Refuse the options that this formula does not have."""
        if unknown := sorted(set(options) - set(self.keywords)):
            raise InputError(
                f"the formula '{self.name}' does not depend on {', '.join(unknown)}. Leave that "
                f"out; its options are {', '.join(self.keywords)}."
            )


FORMULAS = {
    **{
        name: Formula(name, partial(model_tensor, each), MODEL_KEYWORDS)
        for name, each in SCATTERING.items()
    },
    GOLDEN_RULE: Formula(
        GOLDEN_RULE, golden_rule_tensor, tuple(getfullargspec(golden_rule_tensor).kwonlyargs)
    ),
}


def find_formula(method: str) -> Formula:
    """Return a formula, however its name is spelt."""
    return look_up(FORMULAS, method, "friction formula")


def friction(
    model_a: Model | Calculation,
    model_b: Model | Calculation,
    method: str = "phase",
    **options: Any,
) -> Friction:
    """Return the friction of the motion from one geometry to another: `.rate` and `.lifetime`.

        "phase":     γ = πħ Σ_spin (Δη)² / (m ΔR²), the formula of Ko and Lee;
        "channels":  γ = πħ Σ_spin Σ_c (Δη_c)² / (m ΔR²), over the scattering channels c.

    η is taken at each run's own Fermi level, and m ΔR² = Σ_atoms m_i |Δr_i|² from the structures.
    Two calculations can stand for the models; that is faster, since no eigenvalue is needed.

    Args:
        model_a: a model or a calculation.
        model_b: the same, displaced by about 0.02 Å.
        method: "phase", "channels" or, for runs, "golden-rule".
        **options: `orbitals`, `masses`, `temperature_K` and the rest, as for `friction_tensor`.
            Models that have no structure need `mass`, in amu, and the `step` between them, in Å.
    """
    pair: list[Any] = [model_a, model_b]
    return friction_tensor(pair, method, **options).only_mode()


def friction_tensor(
    geometries: Sequence[Model] | Sequence[Calculation], method: str = "phase", **options: Any
) -> FrictionTensor:
    """Return γ_ab = πħ Σ_spin ∂_a η ∂_b η, or its kin, over all directions that geometries span.

    The slopes are least-squares fits, so ± pairs give central differences.

    Args:
        geometries: two or more models, or as many calculations.
        method: "phase", "channels" or, for calculations, "golden-rule".
        **options: `masses`, such as {"H": 2.014} or {12: "D"}, in amu. For the golden rule, those
            of `golden_rule_friction`. Otherwise `orbitals`, as for `Model.project`, chosen in the
            first geometry and followed by overlap; `temperature_K`, which averages the slopes'
            products with the weight −∂f/∂E; and, for calculations, the keywords of `build`.
    """
    formula = find_formula(method)
    formula.check(options)
    require_series(geometries)
    return formula.tensor(geometries, **options)
