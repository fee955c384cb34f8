"""`newns dynamics`."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from newns.analysis.excitation import Excitation, excitation
from newns.cli import options
from newns.cli.choices import Choices, with_groups
from newns.cli.inputs import open_run_or_model
from newns.cli.options import flag
from newns.cli.outputs import Outputs
from newns.cli.printing import print_table
from newns.cli.summary import model_title, print_settings
from newns.errors import InputError, naming, require_positive
from newns.observables.electrons import dynamics
from newns.observables.friction.rates import lifetime_of
from newns.report.charts import chart_figure
from newns.report.populations import populations_chart
from newns.units import HBAR

_BY_LEVEL = ("labels", "levels", "occupations", "golden_rule_rates_per_fs")
_PRINTED_SHARES = (0, 0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1)  # of the last time


@with_groups()
def command(
    source: options.RunOrModel,
    excite: options.Excite = None,
    duration: Annotated[float, flag("--duration FS", "How long to follow them, in fs.")] = 5.0,
    points: options.Points = 501,
    spin: options.Spin = None,
    temperature: options.Temperature = 0.0,
    *,
    choices: Choices,
    out: Outputs,
) -> None:
    """Follow the populations after an excitation, exactly and by the golden rule.

    A DFT run is mapped with the fix-adsorbate scheme here, unless --reference or --scheme is given.
    Without --excite, the highest filled level is excited to the lowest empty one. --broadening 0
    turns the damping off.

    \b
    Example:
      newns dynamics H_eq.npz --excite 0 2 --duration 5 --figure populations.png
    """
    out.check([source])
    if not 2 <= points <= dynamics.MAX_TIMES:
        raise InputError(f"{points} points were asked for. Use 2 to {dynamics.MAX_TIMES:,}.")
    times, spin = np.linspace(0, require_positive("the duration", duration), points), spin or 0
    subject, keywords = open_run_or_model(
        source, replace(choices, broadening=choices.broadening or None)
    )
    keywords |= {"broadening": choices.broadening, "temperature_K": temperature}
    with naming(source):
        result = excitation(subject, times, excite, spin, **keywords)
    model, exact, golden_rule = result.model, result.populations, result.golden_rule_populations
    settings = {"broadening": result.broadening, "temperature_K": temperature}
    record: dict[str, Any] = {
        "origin": dict(model.origin),
        "settings": {**model.settings, **settings, "excite": result.excite, "spin": spin},
        **{key: getattr(result, key) for key in _BY_LEVEL},
    }
    columns = {"time_fs": times}
    for name, curves in (("population", exact), ("golden_rule", golden_rule)):
        columns |= {f"{name}_{index}": curve for index, curve in enumerate(curves.T)}
    out.present(
        record,
        lambda: _print(result),
        lambda: columns,
        lambda: chart_figure([populations_chart(result)], model_title(model)),
        also={"times_fs": times, "populations": exact, "golden_rule_populations": golden_rule},
    )


def _print(result: Excitation) -> None:
    print_settings(result.model)
    labels, (source, target), times = result.labels, result.excite, result.times_fs
    exact, golden_rule = result.populations, result.golden_rule_populations
    levels = enumerate(zip(*(getattr(result, key) for key in _BY_LEVEL), strict=True))
    header = ["Index", "Most like", "Level (eV)", "Equilibrium", "Γ = 2Δ/ħ (1/fs)", "1/Γ (fs)"]
    rows = [
        [i, label, f"{level:.3f}", f"{filling:.4f}", f"{rate:.4g}", f"{lifetime_of(rate):.4g}"]
        for i, (label, level, filling, rate) in levels
    ]
    print_table("Levels of (H_eff, S_eff), one spin; --excite takes these indices", header, rows)
    shown = list(dict.fromkeys((source, target)))
    picked = np.unique(np.rint(np.multiply(_PRINTED_SHARES, len(times) - 1)).astype(int))
    what = "filling" if source == target else f"exciting {source} ({labels[source]}) to"
    header = ["Time (fs)", *(f"{o}, {kind}" for o in shown for kind in ("exact", "golden rule"))]
    columns = [populations[:, o] for o in shown for populations in (exact, golden_rule)]
    cells = [[f"{times[row]:.4g}", *(f"{each[row]:.4f}" for each in columns)] for row in picked]
    print_table(f"Populations after {what} {target} ({labels[target]})", header, cells)
    if width := result.broadening:
        damping = HBAR / (2 * width)
        print(
            f"\nThe broadening damps the distance from equilibrium by exp(−t/{damping:.3g} "
            "fs).\nTo see anything slower, use a smaller broadening on a denser mesh."
        )
    else:
        print("\nThe exact populations have no broadening, so a finite mesh or bath shows echoes.")
