"""`newns energy`."""

from typing import Any

from newns.analysis.energetics import Energetics, energetics
from newns.cli import options
from newns.cli.choices import Choices, with_groups
from newns.cli.inputs import open_run_or_model
from newns.cli.outputs import Outputs
from newns.cli.printing import print_fields, print_table
from newns.cli.summary import model_title, print_settings
from newns.errors import naming
from newns.formatting import mesh_name
from newns.report.charts import chart_figure
from newns.report.spectra import SPIN_NAMES, energy_grid, eta_chart

_ROWS = {
    "hybridization_energy": "Hybridization energy",
    "hybridization_energy_at_0K": "  the same at 0 K",
    "hybridization_energy_broadened": "  the same with the broadening, less its infinite tails",
    "orthogonalization_energy": "Orthogonalization energy (fix-surface less fix-adsorbate)",
    "binding_energy": "Binding energy (E_hyb less the uncoupled level)",
    "local_binding_energy": "Local ∫E·PDOS expression (wrong: omits the surface)",
}


@with_groups()
def command(
    source: options.RunOrModel,
    temperature: options.Temperature = 0.0,
    uncertainty: options.Uncertainty = True,
    window: options.Window = (-15.0, 5.0),
    points: options.Points = 1001,
    *,
    choices: Choices,
    out: Outputs,
) -> None:
    """Print the hybridization energy, occupations, charge and moment; write η(E) to a file.

    Energies count both spins and, like the occupations, have no broadening. The charge needs
    reference orbitals. Without them a DFT run adds the orthogonalization energy. A single orbital
    adds the conventional binding energy.

    \b
    Example:
      newns energy H_eq.npz --reference H_free.npz --temperature 300 --figure eta.png
    """
    out.check([source])
    energies = energy_grid(window, points)
    subject, keywords = open_run_or_model(source, choices)
    keywords["broadening"] = choices.broadening
    with naming(source):
        result = energetics(subject, temperature_K=temperature, uncertainty=uncertainty, **keywords)
    model, record = result.model, _record(result)
    names = [f"eta_{name}" if name else "eta" for name in SPIN_NAMES[model.spins - 1]]
    out.present(
        record,
        lambda: _print(result, record),
        lambda: {"energy_eV": energies} | dict(zip(names, model.eta(energies), strict=True)),
        lambda: chart_figure([eta_chart(energies, model.eta(energies))], model_title(model)),
    )


def _record(result: Energetics) -> dict[str, Any]:
    model = result.model
    numbers = {name: value for name, value in vars(result).items() if value is not None}
    del numbers["model"]
    chosen = {"broadening": model.broadening, "temperature_K": numbers.pop("temperature_K")}
    if result.quick_uncertainty is not None:
        numbers["quick_uncertainty"] = result.quick_uncertainty.record()
    about = {"origin": dict(model.origin), "settings": {**model.settings, **chosen}, "unit": "eV"}
    return about | numbers | {"eta_at_fermi": model.eta([0.0])[:, 0]}


def _print(result: Energetics, record: dict[str, Any]) -> None:
    model = result.model
    print_settings(model)
    print_table(
        f"Both spins, at {record['settings']['temperature_K']:g} K, without broadening",
        ["", "Energy (eV)"],
        [[name, f"{record[key]:.5f}"] for key, name in _ROWS.items() if key in record],
    )
    fields = {}
    if (quick := result.quick_uncertainty) is not None:
        fields[f"E_hyb on {mesh_name(quick.kmeshes[-1])}"] = f"{quick.summary()}. {quick.verdict}"
    where = "" if model.recipe.is_whole else ", in these orbitals alone"
    if result.charge is not None:
        fields["Charge"] = f"{result.charge:+.3f} e{where}"
    if model.spins == 2:
        fields["Magnetic moment"] = f"{result.magnetic_moment:+.3f} μB{where}"
    if fields:
        print()
        print_fields(fields)
    for spin, name in enumerate(SPIN_NAMES[model.spins - 1]):
        columns = (record[key][spin] for key in ("labels", "levels", "occupations"))
        print_table(
            f"Levels of (H_eff, S_eff), {f'spin {name}' if name else 'one spin'}; "
            f"η(E_F) = {record['eta_at_fermi'][spin]:.4f} with the broadening",
            ["Index", "Most like", "Level (eV)", "Occupation"],
            [
                [index, label, f"{level:.3f}", f"{filling:.5f}"]
                for index, (label, level, filling) in enumerate(zip(*columns, strict=True))
            ],
        )
