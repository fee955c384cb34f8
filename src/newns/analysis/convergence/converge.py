"""A result over k-meshes and broadenings, ending in a value, an uncertainty and a verdict."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from newns.analysis.convergence.ladder import Convergence as Convergence
from newns.analysis.convergence.lifetimes import lifetimes
from newns.analysis.convergence.limit import Limit, at_broadening, at_zero_broadening
from newns.analysis.convergence.quantities import (
    BUILD_KEYWORDS,
    Quantity,
    Runs,
    checked_mode,
    find_quantity,
    quantity_name,
)
from newns.arrays import RealArray
from newns.electronic.calculation import Mesh
from newns.errors import InputError, held_warnings, require_non_negative, require_positive, warn
from newns.formatting import mesh_name
from newns.mapping.mesh import MeshLike, mesh_shape
from newns.observables.friction.formulas import find_formula
from newns.observables.friction.golden_rule import DEFAULT_SMEARING, GOLDEN_RULE
from newns.observables.meshes import (
    MAX_RUNGS,
    chosen_meshes,
    growing_meshes,
    quick_meshes,
    scaled_mesh,
)
from newns.series.runs import Joined, require_matrices
from newns.units import DEFAULT_BROADENING

_QUESTION_KEYWORDS = {
    *("motion", "quantum", "damping", "temperature_K"),
    *("adsorbate", "masses", "symmetry"),
}
_BROADENINGS = {
    "exact": DEFAULT_BROADENING * np.array([0, 0.25, 0.5, 1]),
    "limit": DEFAULT_BROADENING * 2.0 ** np.arange(-5, 2),
    "undefined": DEFAULT_SMEARING * np.array([0.5, 0.75, 1, 1.5]),
}


def converge(
    runs: Any,
    quantity: str | None = None,
    *,
    kmeshes: Sequence[MeshLike] | None = None,
    broadenings: Sequence[float] | None = None,
    tolerance: float | None = None,
    **options: Any,
) -> Convergence:
    """Estimate a result on an infinite mesh and without broadening, with its uncertainty.

    The interval held the exact answer in over nine tight-binding tests out of ten. It covers the
    mesh and the broadening, not the DFT run or the choice of formula and orbitals.

    Args:
        runs: a calculation; for a lifetime, a list of two or more.
        quantity: "energy" (the default for one run), "orthogonalization", "binding", "eta",
            "occupation", "population", "tunnelling" or "lifetime" (the default for several).
        kmeshes: at least two. By default they grow until two in a row pass the tolerance, or the
            next would take minutes.
        broadenings: in eV. With fewer than three, none of them 0, nothing is extrapolated: the
            value is that of the narrowest. The golden rule is never extrapolated.
        tolerance: relative for times (0.2 for a lifetime, 0.1 for tunnelling), and else in the
            result's unit (0.01; 0.02 for η).
        **options: `adsorbate`, `scheme`, `lateral`, `symmetry` and `orbitals`, as for `build`; and
            those of the result: `temperature_K`; `method`, `masses` and `mode` for a lifetime;
            `level` and `spin`; `excite` and `time` for a population. With `motion`, and perhaps
            `quantum` and `damping`, the result is that of `newns.lifetimes`.
    """
    runs, given = _opened(runs, quantity, options)
    if not runs.are_calculations:
        raise InputError(
            "a model or a plane-wave run has one fixed k-mesh. To converge a result, give a DFT "
            "run in an atomic basis."
        )
    if _asks_a_question(runs, quantity, given):
        return _by_question(runs, given, kmeshes, broadenings, tolerance)
    what, settings = find_quantity(runs, quantity, given), runs.record() | given
    allowed = what.tolerance if tolerance is None else require_positive("the tolerance", tolerance)
    widths = _BROADENINGS[what.zero] if broadenings is None else _checked(broadenings, what)
    meshes = growing_meshes(runs.inputs[0]) if kmeshes is None else _shapes(runs, kmeshes)

    rows, passed = [], 0
    for count, mesh in enumerate(meshes, 1):
        with held_warnings() as doubts:  # the coarse rungs would each repeat the same ones
            rows.append(what.measure(mesh, widths))
        shown = slice(None)
        if broadenings is None and what.zero == "limit":  # leave out what no mesh here resolves
            shown = slice(min(int(np.sum(widths * max(mesh) < 1.2)), len(widths) - 4), None)
        table = np.array(rows)[:, shown]
        limit = _limit(what, table, widths[shown])
        result = _result(what, meshes[:count], widths[shown], table, limit, allowed, settings)
        # Stopping at the first pass would favour meshes that agree by luck.
        passed = passed + 1 if count >= 3 and result.converged else 0
        if kmeshes is None and (passed == 2 or (count >= 3 and not table.any())):
            break
    warn(*doubts)
    return result


def quick_uncertainty(
    runs: Any,
    quantity: str | None = None,
    *,
    kmesh: MeshLike | None = None,
    broadening: float | None = None,
    **options: Any,
) -> Convergence:
    """Return, in seconds, how far a result moves around the given mesh and broadening.

    The value is that of the finest of three small meshes. For an energy, an occupation or a
    population, the interval is as in `converge`. For the others it is the range over the given
    mesh and the two finest, at half, once and twice the broadening: a spread, not a bound.
    `runs` may hold models, whose mesh cannot be tested. The other arguments are `converge`'s.
    """
    runs, given = _opened(runs, quantity, options)
    what, settings = find_quantity(runs, quantity, given), runs.record() | given
    first = runs.inputs[0]
    if runs.are_calculations:
        own = mesh_shape(first, kmesh)
        meshes = quick_meshes(first, own)
        usual = DEFAULT_SMEARING if what.zero == "undefined" else DEFAULT_BROADENING
    else:
        own, usual = first.recipe.kmesh or (1, 1, 1), first.broadening
        meshes = [own]
    if what.zero == "exact":
        widths = np.array([broadening or 0.0])
    else:
        meshes = sorted({*meshes[-2:], own}, key=math.prod)
        widths = (broadening or usual) * np.array([0.5, 1, 2])
        if not runs.are_calculations:
            widths = widths.clip(first.self_energy.floor)
    with held_warnings():
        table = np.array([what.measure(mesh, widths) for mesh in meshes])

    limit = at_broadening(table, widths, len(widths) // 2)
    ends = None
    if what.zero != "exact":
        # The narrowest column is left out on the coarser meshes, which cannot resolve it.
        seen = np.r_[table[:, 1], table[-1]]
        limit = replace(limit, mesh_error=np.ptp(table[:, 1]), broadening_error=np.ptp(table[-1]))
        ends = seen.min(), seen.max()
    result = _result(what, meshes, widths, table, limit, what.tolerance, settings, ends)
    if len(meshes) == 1 or not table.any():
        return result
    stable = result.converged
    verdict = "Stable in this quick check." if stable else "Not converged; see `newns converge`."
    return replace(result, verdict=verdict)


def _opened(
    runs: Any, quantity: str | None, options: dict[str, Any]
) -> tuple[Runs, dict[str, Any]]:
    """Return the runs with the keywords of `build`, and the other options that were given."""
    given = {name: value for name, value in options.items() if value is not None}
    building = {name: given.pop(name) for name in BUILD_KEYWORDS if name in given}
    if isinstance(runs, Runs):
        return runs, given
    inputs = list(runs) if isinstance(runs, list | tuple) else [runs]
    if quantity_name(quantity, len(inputs)) == "lifetime":
        require_matrices(inputs)
    return Runs(inputs, building), given


def _asks_a_question(runs: Runs, quantity: str | None, given: dict[str, Any]) -> bool:
    if quantity_name(quantity, len(runs.inputs)) != "lifetime":
        return False
    golden_rule = find_formula(given.get("method", "phase")).name == GOLDEN_RULE
    on_crystal = golden_rule and isinstance(runs.inputs[0], Joined)
    return on_crystal or bool({"motion", "quantum", "damping"} & set(given))


def _by_question(
    runs: Runs, given: dict[str, Any], kmeshes: Any, smearings: Any, tolerance: float | None
) -> Convergence:
    options = runs.options | given
    method, mode = find_formula(options.pop("method", GOLDEN_RULE)).name, options.pop("mode", None)
    if method != GOLDEN_RULE:
        raise InputError(f"the formula '{method}' has no motion or quantum. Leave either out.")
    if "motion" not in options and {"quantum", "damping"} & set(options):
        raise InputError("a quantum or a damping needs the motion: lone or in-phase.")
    if unknown := sorted(set(options) - _QUESTION_KEYWORDS):
        raise InputError(f"the golden rule does not depend on {', '.join(unknown)}. Omit that.")
    if smearings is not None and np.size(smearings) != 1:
        raise InputError(
            "a lone or an in-phase lifetime varies its own smearing. Give one, or none."
        )
    mode = checked_mode(runs, mode, options.get("masses"))
    smearing = None if smearings is None else np.ravel(smearings)[0]
    found = lifetimes(runs.inputs, kmeshes=kmeshes, smearing=smearing, **options)
    return Convergence.of_lifetime(found.results[mode], found.settings, tolerance)


def _checked(broadenings: Sequence[float], what: Quantity) -> RealArray:
    check = require_non_negative if what.zero == "exact" else require_positive
    widths = np.unique([check("a broadening", width) for width in np.ravel(broadenings)])
    if not 0 < len(widths) <= MAX_RUNGS:
        raise InputError(f"{len(widths)} broadenings were given. Give 1 to {MAX_RUNGS}.")
    return widths


def _shapes(runs: Runs, kmeshes: Sequence[MeshLike]) -> list[Mesh]:
    if len(shapes := chosen_meshes(runs.inputs[0], kmeshes, 1)) < 2:
        raise InputError(f"a ladder needs 2 to {MAX_RUNGS} different k-meshes, such as 12,18,24.")
    return shapes


def _limit(what: Quantity, table: RealArray, widths: RealArray) -> Limit:
    if widths[0] == 0 or (what.zero != "undefined" and len(widths) >= 3):
        return at_zero_broadening(table, widths)
    column = int(abs(widths - DEFAULT_SMEARING).argmin()) if what.zero == "undefined" else 0
    spread = float(abs(table[-1] - table[-1, column]).max())
    return replace(at_broadening(table, widths, column), broadening_error=spread)


def _result(
    what: Quantity,
    meshes: Sequence[Mesh],
    widths: RealArray,
    table: RealArray,
    limit: Limit,
    tolerance: float,
    settings: Mapping[str, Any],
    ends: tuple[float, float] | None = None,
) -> Convergence:
    """Turn measured values into those that the user sees, and judge them."""
    if len(meshes) == 1 and ends is None:
        limit = replace(limit, mesh_error=math.inf)
    centre = abs(limit.value) if what.inverse_power else limit.value
    value, low, high = centre, *(ends or (centre - limit.error, centre + limit.error))
    shown, allowed = table, tolerance
    if what.inverse_power:
        with np.errstate(divide="ignore"):
            shown = table ** -float(what.inverse_power)
            value, high, low = np.clip([value, low, high], 0, None) ** -float(what.inverse_power)
        allowed = tolerance * value
    converged = bool(
        len(meshes) > 1 and math.isfinite(high) and max(high - value, value - low) <= allowed
    )
    verdict = _verdict(what, meshes, widths, limit, tolerance, converged)
    if what.inverse_power and not table.any():
        verdict = "This formula gives no rate here on any mesh. Use the golden rule."
    numbers = float(value), float(low), float(high)
    about = {**settings, "tolerance": tolerance}
    return Convergence(
        what.name, what.unit, tuple(meshes), widths, shown, *numbers, converged, verdict, about
    )


def _verdict(
    what: Quantity,
    meshes: Sequence[Mesh],
    widths: RealArray,
    limit: Limit,
    tolerance: float,
    converged: bool,
) -> str:
    goal = f"{tolerance:.0%}" if what.inverse_power else f"{tolerance:g} {what.unit}".strip()
    fixed = what.zero == "undefined" or (len(widths) < 3 and widths[0] > 0)
    where = f" at a width of {limit.narrowest:.3g} eV" * bool(fixed)
    if len(meshes) == 1:
        return "One k-mesh cannot show convergence. That needs a DFT run with k-points."
    if converged:
        return f"Converged to {goal}{where}."
    finer = [mesh_name(scaled_mesh(meshes[-1], factor)) for factor in (1.5, 2)]
    advice = f"Add the meshes {' and '.join(finer)}"
    if limit.mesh_error >= limit.broadening_error:
        return f"Not converged to {goal}{where}, mostly for the k-mesh. {advice}."
    if what.zero == "undefined":
        return (
            f"Not converged to {goal}, mostly for the smearing. The golden rule has no limit at "
            "zero smearing unless it knows what moves. Choose the motion: lone or in-phase."
        )
    return (
        f"Not converged to {goal}, mostly for the broadening. {advice}, to resolve a broadening "
        f"of {limit.narrowest / 2:.2g} eV."
    )
