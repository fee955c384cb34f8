"""An analysis as tables, charts and a record."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from newns.analysis.assumptions.analyze import Analysis
from newns.analysis.assumptions.verdicts import LIMITS, Verdict, diagonal
from newns.analysis.decomposition.decompose import IRREP
from newns.analysis.decomposition.groups import REST
from newns.arrays import RealArray, adjoint
from newns.landscape.landscape import Landscape
from newns.report.charts import Chart, Table
from newns.report.spectra import distinct_curves

_MOST_GEOMETRIES = 9
_HEADERS = {
    "constant_eV": "constant (eV)",
    "center_eV": "centre (eV)",
    "width_eV": "full width (eV)",
    "rms_width_eV": "rms width (eV)",
    "dos_center_eV": "DOS centre (eV)",
    "dos_rms_width_eV": "DOS rms width (eV)",
    "height_eV": "height (eV)",
    "factor_eV2": "factor (eV²)",
}
RULES = (
    "The error is ‖Δ_μμ − best fit‖/‖Δ_μμ‖ over the window. The worst orbital decides. "
    + "; ".join(
        f"{measure.capitalize() if i == 0 else measure}: holds {'to' if holds < rough else 'from'} "
        f"{holds:.2f}, roughly {'to' if holds < rough else 'from'} {rough:.2f}"
        for i, (measure, (holds, rough)) in enumerate(LIMITS.items())
    )
    + ". The costs are those of putting the assumed form in the place of Δ inside the window."
)


def heading(analysis: Analysis, verdict: Verdict) -> str:
    """Return a title such as "1. Wide band"."""
    name = verdict.assumption
    number = list(analysis.verdicts).index(name) + 1
    return f"{number}. {name if name.startswith('d ') else name[0].upper() + name[1:]}"


def summary_table(analysis: Analysis) -> Table:
    """Return a row for each assumption."""
    headers = ["assumption", "verdict", "measure", "value", "window (eV)", "E_hyb changes by (eV)"]
    rows = []
    for v in analysis.verdicts.values():
        window = "{:g} to {:g}".format(*v.window).replace("-inf", "−∞")
        numbers = _rounded(v.value), window, _rounded(v.energy_change)
        rows.append([heading(analysis, v), v.verdict, v.measure, *numbers])
    if analysis.lifetime is not None:
        headers.append(f"lifetime, from {analysis.lifetime:.3g} (ps)")
        for row, verdict in zip(rows, analysis.verdicts.values(), strict=True):
            row.append(verdict.lifetime and float(f"{verdict.lifetime:.3g}"))
    return Table("Verdicts", headers, rows)


def detail_table(analysis: Analysis, verdict: Verdict) -> Table:
    """Return one assumption's fitted parameters for each orbital."""
    headers = [_HEADERS.get(key, key.replace("_", " ")) for key in verdict.details[0]]
    rows = [[_rounded(value) for value in row.values()] for row in verdict.details]
    return Table(heading(analysis, verdict), headers, rows)


def share_table(analysis: Analysis, by: str) -> Table:
    """Return each part's share of ∫ Δ_μμ dE; by irrep, of the atom's own part."""
    shares = analysis.shares(by)
    title = f"Shares of ∫ Δ dE by {by}"
    if by == IRREP:
        del shares[REST]
        total = np.sum(list(shares.values()), axis=0).clip(1e-300)
        shares = {name: share / total for name, share in shares.items()}
        title = f"Shares of one atom's ∫ Δ dE by irrep of {analysis.atom_group}"
    rows = [[name, *map(_rounded, share.tolist())] for name, share in shares.items()]
    return Table(title, ["part", *analysis.model.labels], rows)


def verdict_charts(
    analysis: Analysis, verdict: Verdict, landscape: Landscape | None
) -> list[Chart]:
    """Return the charts that show one assumption beside the truth."""
    energies, title = analysis.energies, heading(analysis, verdict)
    if verdict.value is None:
        return []
    if verdict.assumption == "one orbital":
        return [_ratio_chart(analysis, title)]
    if verdict.assumption == "separable":
        return path_charts(analysis, landscape, f"{title}: ")
    delta = analysis.delta
    assumed = "d part + constant" if verdict.assumption == "d band" else "best fit"
    curves = {"Δ": delta} | ({} if verdict.fit is None else {assumed: verdict.fit})
    return [
        Chart(f"{title}: {name}", energies, _picked(curves, at), main="Δ")
        for name, at in distinct_curves(analysis.model, delta).items()
    ]


def _ratio_chart(analysis: Analysis, title: str) -> Chart:
    subject, energies = analysis.subject, analysis.energies
    model = subject.rivals[subject.point]
    best, delta = analysis.verdicts["one orbital"].orbital, model.delta(energies)
    inverses = {"all orbitals": np.linalg.inv(model.s_eff), "the best one": best @ adjoint(best)}
    curves = {
        name: np.einsum("sij,seji->e", inverse, delta).real / model.spins
        for name, inverse in inverses.items()
    }
    return Chart(title, energies, curves, "Tr(S_eff⁻¹Δ) (eV)", main="all orbitals")


def path_charts(analysis: Analysis, landscape: Landscape | None, prefix: str = "") -> list[Chart]:
    """Return Δ_μμ(E) at some of the geometries, for each distinct orbital."""
    models, energies = analysis.subject.judged, analysis.energies
    points = np.unique(np.linspace(0, len(models) - 1, _MOST_GEOMETRIES).round().astype(int))
    names = [f"{landscape.coordinates[p]:.4g} Å" if landscape else f"point {p}" for p in points]
    widest = max(models, key=lambda model: model.spins)
    table = analysis.curves[points]
    joined = np.concatenate(list(table), axis=-1)
    curves = dict(zip(names, table, strict=True))
    return [
        Chart(f"{prefix}{name}", energies, _picked(curves, at), ordered=True)
        for name, at in distinct_curves(widest, joined).items()
    ]


def part_charts(analysis: Analysis, by: str) -> list[Chart]:
    """Return a decomposition of Δ_μμ for each distinct orbital."""
    model, energies = analysis.model, analysis.energies
    parts = {name: diagonal(part) for name, part in analysis.parts[by].items()}
    label = "Δ (eV)"
    if by == IRREP:  # one atom's part falls as 1/N_k
        cells, label = np.prod(model.recipe.kmesh or 1), "N_k × Δ (eV)"
        parts = {name: cells * part for name, part in parts.items() if name != REST}
    whole = np.sum(list(parts.values()), axis=0)
    total = "total" if "total" not in parts else "sum of all"
    curves = parts if by == IRREP else {total: whole, **parts}
    return [
        Chart(f"{name}, by {by}", energies, _picked(curves, at), label, main=total)
        for name, at in distinct_curves(model, np.concatenate(list(parts.values()), -1)).items()
    ]


def _picked(curves: Mapping[str, RealArray], at: tuple[int, int]) -> dict[str, RealArray]:
    return {name: curve[at] for name, curve in curves.items()}


def curve_columns(analysis: Analysis, by: str | None) -> dict[str, RealArray]:
    """Return Δ_μμ with the parts of one decomposition or, if there is none, the fits."""
    model = analysis.model
    curves = {"delta": analysis.delta}
    if by is None:
        curves |= {name: v.fit for name, v in analysis.verdicts.items() if v.fit is not None}
    else:
        curves |= {f"delta[{name}]": diagonal(part) for name, part in analysis.parts[by].items()}
    tags = [""] if model.spins == 1 else ["_up", "_down"]
    return {"energy_eV": analysis.energies} | {
        f"{name if by else name.replace(' ', '_')}{tags[spin]}_{i}_{i}_eV": values[spin, i]
        for name, values in curves.items()
        for spin, i in np.ndindex(values.shape[:2])
    }


def analysis_record(analysis: Analysis) -> dict[str, Any]:
    """Return everything but the curves, for JSON."""
    model = analysis.model
    same = ("assumption", "definition", "verdict", "measure", "value", "details", "note")
    verdicts = [
        {key: getattr(v, key) for key in same}
        | {"window_eV": v.window, "energy_change_eV": v.energy_change, "lifetime_ps": v.lifetime}
        for v in analysis.verdicts.values()
    ]
    return {
        "origin": dict(model.origin),
        "settings": {**model.settings, "broadening": model.broadening},
        "labels": model.labels,
        "point_group": analysis.point_group,
        "irreps": analysis.irreps,
        "lifetime_ps": analysis.lifetime,
        "verdicts": verdicts,
        "shares": {by: analysis.shares(by) for by in analysis.parts},
        "warnings": model.warnings,
    }


def _rounded(value: Any) -> Any:
    if isinstance(value, complex):
        return f"{value:.4f}"
    return round(value, 4) + 0.0 if isinstance(value, float) else value
