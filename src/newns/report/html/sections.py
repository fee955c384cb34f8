"""What the report says."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import newns
from newns.analysis.assumptions import Analysis
from newns.analysis.convergence import mesh_name, quick_uncertainty
from newns.analysis.decomposition import IRREP
from newns.analysis.site import Site
from newns.analysis.verdicts import diagonal
from newns.electronic.adsorbate import describe_atoms
from newns.landscape.landscape import FRICTION_METHODS, Landscape
from newns.model.model import Model
from newns.observables.energy import hybridization_energy
from newns.observables.occupation import occupations
from newns.observables.rates import NO_FRICTION
from newns.report import verdicts
from newns.report.charts import Chart, Table
from newns.report.html.structure import structure_views
from newns.report.spectra import SPIN_NAMES
from newns.units import HBAR

_PAPER = "First-Principles Nonadiabatic Dynamics via the Multi-Orbital Anderson-Newns Model"


@dataclass(frozen=True)
class Text:
    """Words that are set apart, as a "heading", a "warning" or "code"."""

    role: str
    text: str


@dataclass(frozen=True)
class Section:
    """Paragraphs, `Text`, tables, and lists of charts or views that stand side by side."""

    title: str
    blocks: list[Any]


def title(model: Model) -> str:
    """Return a title such as "CO on Cu"."""
    if model.source is None:
        return "Anderson–Newns model"
    atoms, adsorbate = model.source.atoms, model.source.adsorbate
    metal = "".join(dict.fromkeys(np.delete(atoms.get_chemical_symbols(), adsorbate)))
    molecule = describe_atoms(atoms, adsorbate).partition(" ")[0]
    return f"{molecule}{' on ' * bool(metal)}{metal}: Anderson–Newns model"


def opening(model: Model, landscape: Landscape | None, doubts: list[str]) -> list[Section]:
    """Return the warnings, the structure and the settings."""
    found = [Section("Warnings", [Text("warning", text) for text in doubts] or ["None."])]
    facts = {key: value for key, value in model.origin.items() if value}
    if source := model.source:
        adsorbate = describe_atoms(source.atoms, source.adsorbate)
        words = f"The adsorbate is {adsorbate}. Its site has the point group "
        words += f"{Site.of(source).group.name}."
        rows = [[i, a.symbol, *a.position.round(5).tolist()] for i, a in enumerate(source.atoms)]
        rows += [
            [f"cell {name}", "", *v.round(5).tolist()]
            for name, v in zip("abc", source.atoms.cell[:], strict=True)
        ]
        table = Table("Positions", ["atom", "element", "x (Å)", "y (Å)", "z (Å)"], rows)
        found.append(Section("Structure", [words, structure_views(source), table]))
        facts |= {"Fermi level (eV)": source.fermi_energy, "DFT energy (eV)": source.total_energy}
    if landscape is not None:
        point = next(i for i, other in enumerate(landscape.models) if other is model)
        facts |= {
            "points": len(landscape.models),
            "point shown": f"{landscape.coordinate_name} = {landscape.coordinates[point]:.4g} Å",
            "mass (amu)": landscape.mass,
        }
    units = {"symmetry_error": "symmetry error (eV)", "level_spacing": "level spacing (eV)"}
    facts |= {units.get(k, k.replace("_", " ")): v for k, v in model.settings.items()}
    facts |= {"broadening ε (eV)": model.broadening, "spins": model.spins}
    rows = [[name, _in_words(name, value)] for name, value in facts.items() if value is not None]
    return [*found, Section("Settings", [Table("Settings", ["setting", "value"], rows)])]


def _in_words(name: str, value: Any) -> str:
    if isinstance(value, list | tuple):
        return ("×" if name == "kmesh" else " " if name == "notes" else ", ").join(map(str, value))
    if isinstance(value, float):
        return f"{value:.2g}" if name.startswith(("symmetry", "level sp")) else f"{value:.9g}"
    return ("no", "yes")[value] if isinstance(value, bool) else str(value)


def results(analysis: Analysis, landscape: Landscape | None) -> list[Section]:
    """Return everything that is computed for a molecule on a surface."""
    model = analysis.subject.whole[analysis.subject.point]
    return [
        levels(model),
        _spectra(analysis),
        _assumptions(analysis, landscape),
        _decompositions(analysis),
        _energies(analysis, landscape),
        _lifetimes(analysis, landscape),
        _convergence(analysis),
    ]


def _by_spin(model: Model, name: str, values: Any, digits: int = 4) -> dict[str, list[float]]:
    return {
        name + (f", {spin}" if spin else ""): (np.real(row).round(digits) + 0.0).tolist()
        for spin, row in zip(SPIN_NAMES[model.spins - 1], values, strict=True)
    }


def _table(name: str, columns: dict[str, Any]) -> Table:
    kept = {header: column for header, column in columns.items() if column is not None}
    return Table(name, list(kept), list(zip(*kept.values(), strict=True)))


def levels(model: Model) -> Section:
    """Return the molecular levels, and the diagonal elements of the model's matrices."""
    site = Site.of(model.source) if model.source else None
    molecular = model.project("all")
    by_level = {
        "index": range(model.size),
        "orbital": molecular.labels,
        "irrep": site and site.irreps(molecular),
        **_by_spin(model, "level (eV)", model.bare_levels()[0], 3),
    }
    by_orbital: dict[str, Any] = {"orbital": model.labels, "irrep": site and site.irreps(model)}
    for name, matrix in (
        ("S_eff", model.s_eff),
        ("H_eff (eV)", model.h_eff),
        ("Δ(E_F) (eV)", model.delta([0.0])[:, 0]),
        ("Λ(E_F) (eV)", model.level_shift([0.0])[:, 0]),
    ):
        by_orbital |= _by_spin(model, name, np.einsum("sii->si", matrix))
    return Section(
        "Levels",
        [
            _table("Molecular orbitals, of H_aa and S_aa", by_level),
            _table("Diagonal elements of the model", by_orbital),
        ],
    )


def _spectra(analysis: Analysis) -> Section:
    model, energies = analysis.model, analysis.energies
    charts = []
    for name, unit, values in (
        ("Hybridization function", "Δ (eV)", analysis.delta),
        ("Projected density of states", "PDOS (1/eV)", diagonal(model.pdos(energies))),
        ("Level shift", "Λ (eV)", diagonal(model.level_shift(energies))),
    ):
        places = verdicts.distinct_curves(model, values)
        down = tuple(label for label, (spin, _) in places.items() if spin)
        curves = {label: values[at] for label, at in places.items()}
        charts.append(Chart(name, energies, curves, unit, dashed=down))
    names = [f"spin {name}" if name else "one spin" for name in SPIN_NAMES[model.spins - 1]]
    charts.append(Chart("Phase", energies, dict(zip(names, model.eta(energies), strict=True)), "η"))
    return Section("Spectra", [f"Diagonal elements of the model of {_orbitals(analysis)}.", charts])


def _orbitals(analysis: Analysis) -> str:
    whole = analysis.subject.whole[0]
    frontier = f"the frontier orbital{'s' * (analysis.model.size > 1)} "
    return frontier * (analysis.model.size < whole.size) + ", ".join(analysis.model.labels)


def _assumptions(analysis: Analysis, landscape: Landscape | None) -> Section:
    blocks: list[Any] = [verdicts.summary_table(analysis), verdicts.RULES]
    for verdict in analysis.verdicts.values():
        blocks.append(Text("heading", f"{verdicts.heading(analysis, verdict)}: {verdict.verdict}"))
        blocks.append(f"Assumed: {verdict.definition} {verdict.note}")
        if verdict.details:
            blocks.append(verdicts.detail_table(analysis, verdict))
            blocks.append(verdicts.verdict_charts(analysis, verdict, landscape))
    return Section("Assumptions", blocks)


def _decompositions(analysis: Analysis) -> Section:
    if not analysis.parts:
        return Section("Decompositions", [analysis.verdicts["d band"].note])
    blocks: list[Any] = [
        "Each state of the bath gives its part of Δ to the orbitals on which it lives, by its "
        "Löwdin population. “Lateral” stands for the neighbouring adsorbates."
    ]
    for by in analysis.parts:
        blocks.append(Text("heading", "By " + {"l": "angular momentum"}.get(by, by)))
        if by == IRREP:
            named = zip(analysis.model.labels, analysis.irreps or (), strict=False)
            blocks.append(
                f"The part of one surface atom, in its own group {analysis.atom_group}, times the "
                f"number N_k of cells. In the site's group {analysis.point_group}: "
                + ("; ".join(f"{label} is {irrep}" for label, irrep in named) or "no labels")
                + "."
            )
        blocks += [verdicts.part_charts(analysis, by), verdicts.share_table(analysis, by)]
    return Section("Decompositions", blocks)


def _energies(analysis: Analysis, landscape: Landscape | None) -> Section:
    whole, judged = analysis.subject.whole[analysis.subject.point], analysis.model
    models = {f"all {whole.size}": whole} if judged is not whole else {}
    models[", ".join(judged.labels)] = judged
    rows = [
        [name, round(hybridization_energy(m), 4), round(2 * occupations(m).mean(0).sum(), 4)]
        for name, m in models.items()
    ]
    blocks = [
        "For both spins, at T = 0 and with no broadening. E_hyb depends on the orbitals that are "
        "kept, so compare it only between models of the same ones.",
        Table("Hybridization energy", ["orbitals", "E_hyb (eV)", "electrons"], rows),
    ]
    return Section("Energies", blocks + (landscape_energies(landscape).blocks if landscape else []))


def landscape_energies(landscape: Landscape) -> Section:
    """Return E_DFT = E_hyb + V_N along the path."""
    curves = {
        "E_DFT": landscape.dft_energy,
        "E_hyb": landscape.hybridization_energy,
        "V_N": landscape.bare_potential,
    }
    axis = f"{landscape.coordinate_name} (Å)"
    chart = Chart(
        "Along the path", landscape.coordinates, curves, "energy (eV)", axis, main="E_DFT"
    )
    columns = {axis: landscape.coordinates} | {f"{k} (eV)": v for k, v in curves.items()}
    words = f"E_DFT = E_hyb + V_N, from the first point, for {len(landscape.labels)} orbitals."
    table = _table("Energies along the path", {k: v.round(4).tolist() for k, v in columns.items()})
    return Section("Energies", [words, [chart], table])


def _lifetimes(analysis: Analysis, landscape: Landscape | None) -> Section:
    model = analysis.model
    energies, vectors = model.levels()
    widths = np.array(
        [
            np.einsum("ie,eij,je->e", v.conj(), model.delta(e)[spin], v).real
            for spin, (e, v) in enumerate(zip(energies, vectors, strict=True))
        ]
    )
    times = np.divide(HBAR / 2, widths, out=np.full_like(widths, np.inf), where=widths > 1e-9)
    columns = {"index": range(model.size)} | _by_spin(model, "level (eV)", energies, 3)
    columns |= _by_spin(model, "Δ there (eV)", widths) | _by_spin(model, "ħ/2Δ (fs)", times)
    blocks: list[Any] = [
        f"An electron in a level of (H_eff, S_eff), for {_orbitals(analysis)}, leaves it after "
        "ħ/2Δ by the golden rule. That is only a guide where Δ varies across the level's width; "
        "“newns dynamics” gives the exact decay.",
        _table("Electronic lifetimes", columns),
    ]
    if landscape is None:
        note = "A vibrational lifetime needs two geometries: report on several runs or a landscape."
        return Section("Lifetimes", [*blocks, note])
    axis = f"{landscape.coordinate_name} (Å)"
    rates = {method: landscape.friction(method) for method in FRICTION_METHODS}
    lives = {
        f"{method} (ps)": [float(f"{1 / r:.3g}") if r > NO_FRICTION else np.inf for r in values]
        for method, values in rates.items()
    }
    blocks += [
        f"Motion along the path loses its energy to electrons at the rate γ, here for "
        f"{len(landscape.labels)} orbitals. Both formulas depend strongly on the mesh, the "
        "broadening and the orbitals, and give nothing for a move that breaks the site's symmetry.",
        [Chart("Electronic friction", landscape.coordinates, rates, "γ (1/ps)", axis)],
        _table("Vibrational lifetimes", {axis: landscape.coordinates.round(4).tolist()} | lives),
    ]
    return Section("Lifetimes", blocks)


def _convergence(analysis: Analysis) -> Section:
    subject, model = analysis.subject, analysis.model
    settings = model.settings
    blocks: list[Any] = [
        f"A quick check, for {_orbitals(analysis)}. “newns converge” goes on to denser meshes."
    ]
    checks: dict[str, tuple[Any, str, dict[str, Any]]] = {}
    if subject.run is not None and (
        settings["orbitals"] == "all" or isinstance(settings["orbitals"], list)
    ):
        names = ("adsorbate", "scheme", "lateral", "kmesh", "orbitals")
        options = {name: settings[name] for name in names}
        options["symmetry"] = settings["symmetry_operations"] > 1
        checks["E_hyb"] = subject.run, "energy", options
    elif settings.get("route") == "analytic":
        blocks = ["An analytic model has no mesh to converge."]
    else:
        blocks = ["A finished model has one k-mesh. Run “newns converge” on its DFT run."]
    if analysis.lifetime is not None:
        checks["Lifetime, phase formula"] = (
            [subject.judged[p] for p in subject.pair],
            "lifetime",
            {},
        )
    for name, (runs, quantity, options) in checks.items():
        result = quick_uncertainty(runs, quantity, **options)
        columns = {"k-mesh": [mesh_name(mesh) for mesh in result.kmeshes]} | {
            f"at ε = {width:.3g} eV ({result.unit})": values.tolist()
            for width, values in zip(result.broadenings, result.table.T, strict=True)
        }
        words = f"{name}: {result.summary()}. {result.verdict}"
        blocks += [words if result.converged else Text("warning", words), _table(name, columns)]
    return Section("Convergence", blocks)


def citation() -> Section:
    """Return how to cite the method."""
    entry = (
        f"@misc{{KoLee,\n  author = {{Ko, Liwen and Lee, Joonho}},\n  title = {{{{{_PAPER}}}}}\n}}"
    )
    words = (
        f"The method is that of Liwen Ko and Joonho Lee, “{_PAPER}”. Say also that the numbers "
        f"come from newns {newns.__version__}, and give the mesh, the broadening and the orbitals."
    )
    return Section("How to cite", [words, Text("code", entry)])
