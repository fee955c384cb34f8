"""The six common assumptions about Δ(E, R), as measurements."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from newns.analysis.assumptions import costs
from newns.analysis.assumptions.metal import bulk_density, check_bulk, inner_density
from newns.analysis.assumptions.subject import Analysable, Subject, Window, checked_window
from newns.analysis.assumptions.verdicts import Judge, Verdict
from newns.analysis.decomposition.decompose import (
    IN_SLABS_SHARES,
    IRREP,
    Decomposition,
    Parts,
    decomposable,
    divide,
)
from newns.analysis.decomposition.groups import LATERAL, Grouping, Groups, bath_groups, layers
from newns.analysis.decomposition.populations import TooLargeError
from newns.analysis.decomposition.site import Site, SurfaceAtom
from newns.arrays import RealArray
from newns.electronic.calculation import Calculation
from newns.electronic.crystal.half_crystal import HalfCrystal
from newns.errors import InputError, naming, warn
from newns.mapping.routes import Run
from newns.model.model import Model
from newns.model.recipe import Recipe
from newns.model.source import Source
from newns.observables.friction.moving_bath import moving_bath_doubts
from newns.series.runs import slab_of

OWN_GROUPS = "groups"
_TOP_D = "top d"
_MOST_ATOMS = 24  # for a decomposition by atom that nobody asked for


@dataclass(frozen=True, repr=False)
class Analysis:
    """The verdicts, with what they were taken from.

    Attributes:
        verdicts: by the assumption's name, in the usual order.
        energies: the grid, in eV.
        curves: the judged orbitals' Δ_μμ in eV, (points, spin, n, nE).
        parts: the decompositions of the judged orbitals' Δ, by "l", "layer", "irrep" and so on.
        point_group: the site's, if the structure is known.
        irreps: of the judged orbitals, if their shapes are known.
        atom_group: the point group of the atom that is decomposed by irrep.
        lifetime: in ps, with no assumption, between the two geometries `subject.pair`.
    """

    verdicts: dict[str, Verdict]
    subject: Subject
    energies: RealArray
    curves: RealArray
    parts: dict[str, Parts] = field(default_factory=dict)
    point_group: str | None = None
    irreps: list[str] | None = None
    atom_group: str | None = None
    lifetime: float | None = None

    @property
    def model(self) -> Model:
        """The judged orbitals' model, at the geometry that assumptions 1 to 5 refer to."""
        return self.subject.model

    @property
    def delta(self) -> RealArray:
        """That model's Δ_μμ in eV, (spin, n, nE)."""
        return self.curves[self.subject.point, : self.model.spins]

    def shares(self, by: str) -> dict[str, RealArray]:
        """Return each part's share of ∫ Δ_μμ dE over the window and both spins, (n,)."""
        areas = {
            name: np.trapezoid(np.einsum("seii->ie", part).real)
            for name, part in self.parts[by].items()
        }
        whole = np.sum(list(areas.values()), axis=0).clip(1e-300)
        return {name: area / whole for name, area in areas.items()}

    def __repr__(self) -> str:
        return "\n".join(
            f"{name}: {v.verdict}" + ("" if v.value is None else f" ({v.measure} {v.value:.3f})")
            for name, v in self.verdicts.items()
        )


def analyze(
    subject: Analysable,
    *,
    window: Window | None = None,
    run: Run | None = None,
    bulk: Calculation | None = None,
    by: Grouping | None = None,
    atom: int | None = None,
    **options: Any,
) -> Analysis:
    """Measure how well Δ(E, R) obeys each of six common assumptions, and what each one costs.

    They are: wide band, semi-ellipse, one orbital, d band, metal DOS and separable. A model in
    its whole atomic basis is judged by its frontier orbitals, and a projected one by its own.

    Args:
        subject: a calculation, a model, a landscape, or a list of models along a path.
        window: in eV from the Fermi level. By default −10 to 10, and all occupied states for the
            hybridization ratio, which otherwise takes the window's occupied part.
        run: the calculation behind the model, or behind one point. Δ is decomposed from it.
        bulk: a run of the bulk metal, whose DOS replaces that of the slab's inner layers. A
            half-crystal brings its own.
        by: a decomposition that must be among the `parts`, as for `newns.decompose`.
        atom: the surface atom to decompose by irrep; by default the nearest.
        **options: keywords of `newns.build`, for a calculation.
    """
    occupied = (-np.inf, 0.0)
    if window is not None:
        low, high = checked_window(window)
        occupied = low, (min(high, 0.0) if low < 0 else high)
    chosen = Subject.of(subject, run, options)
    model, bulk = chosen.model, bulk or getattr(chosen.run, "bulk", None)
    with naming(model.origin.get("path")):
        judge = Judge(chosen, chosen.energies(window))
        if bulk is not None:
            check_bulk(bulk, model)
        by = by.strip().lower() if isinstance(by, str) else by
        decomposition, single, lacking = _decomposed(judge, by, atom)
    verdicts = [
        judge.wide_band(),
        judge.semi_ellipse(),
        judge.one_orbital(occupied),
        _d_band(judge, decomposition, lacking),
        _metal(judge, decomposition, bulk, lacking),
        judge.separable(),
    ]
    site = Site.of(model.source) if model.source else None
    lifetime = costs.lifetime([chosen.judged[point] for point in chosen.pair])
    warn(*(moving_bath_doubts(model.recipe, model.source) if lifetime else ()))
    return Analysis(
        {verdict.assumption: verdict for verdict in verdicts},
        chosen,
        judge.energies,
        judge.along_path(),
        {k: v for k, v in decomposition.parts.items() if k != _TOP_D} if decomposition else {},
        site.group.name if site else None,
        site.irreps(model) if site else None,
        single.site.group.name if single else None,
        lifetime,
    )


def _decomposed(
    judge: Judge, by: Grouping | None, atom: int | None
) -> tuple[Decomposition | None, SurfaceAtom | None, str]:
    """Return every decomposition that makes sense, or else why there is none."""
    run, model = judge.subject.run, judge.subject.model
    source, asked = model.source, by is not None or atom is not None
    if run is None or source is None:
        if asked:
            raise InputError("a saved model cannot be decomposed. Give its DFT run.")
        return None, None, "Decomposing Δ needs the DFT run, not only its model."
    if not asked and not slab_of(run):
        return None, None, "Decomposing Δ needs H(R) and S(R), which a plane-wave run lacks."
    decomposable(run)
    divisions = _divisions(source, model.recipe, by)
    try:
        single = SurfaceAtom.of(source, atom)
    except InputError:
        if by == IRREP or atom is not None:
            raise
        single = None
    try:
        return divide(run, model, judge.energies, divisions, single), single, ""
    except TooLargeError as error:
        if asked:
            raise
        return None, None, f"Skipped: {error}"


def _divisions(source: Source, recipe: Recipe, by: Grouping | None) -> dict[str, Groups]:
    orbitals = source.orbitals
    surface = ~np.isin(orbitals.atom, source.adsorbate)
    atoms = np.unique(orbitals.atom[surface])
    wanted = {
        "l": np.all(orbitals.l[surface] >= 0),
        "element": len(set(source.atoms.numbers[atoms])) > 1,
        "layer": True,
        "atom": len(atoms) <= _MOST_ATOMS,
    }
    ways: dict[str, Grouping] = {name: name for name, sensible in wanted.items() if sensible}
    if by is not None and by != IRREP:
        ways[by if isinstance(by, str) else OWN_GROUPS] = by
    divisions = {name: bath_groups(source, recipe, way) for name, way in ways.items()}
    top_d = np.isin(orbitals.atom, layers(source)[0]) & (orbitals.l == 2)
    divisions[_TOP_D] = {_TOP_D: top_d, "others": surface & ~top_d, LATERAL: ~surface}
    return divisions


def _d_band(judge: Judge, decomposition: Decomposition | None, lacking: str) -> Verdict:
    if decomposition is None or "l" not in decomposition.parts:
        note = lacking or "The surface's orbitals have no angular momentum l."
        return Verdict("d band", judge.window, note=note)
    verdict = judge.d_band(decomposition.parts["l"], decomposition.density[_TOP_D][_TOP_D])
    if isinstance(judge.subject.run, HalfCrystal):
        return replace(verdict, note=f"{verdict.note} {IN_SLABS_SHARES}".strip())
    return verdict


def _metal(
    judge: Judge, decomposition: Decomposition | None, bulk: Calculation | None, lacking: str
) -> Verdict:
    model = judge.subject.model
    if bulk is not None:
        density = bulk_density(bulk, judge.energies, model.broadening)
        return judge.metal_density(density, "the bulk run, per atom")
    if decomposition is not None and model.source is not None:
        inner = inner_density(model.source, decomposition)
        if inner is not None:
            return judge.metal_density(inner, "the slab's inner layers, per atom")
    note = lacking or "The slab has no inner layer."
    return Verdict("metal DOS", judge.window, note=f"{note} A bulk run would do instead.")
