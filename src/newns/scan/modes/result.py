"""Every normal mode of an adsorbate, with its frequency and its lifetimes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from newns.analysis.convergence.answers import Lifetime, Lifetimes
from newns.analysis.convergence.lifetimes import lifetimes
from newns.arrays import IntArray, RealArray
from newns.electronic.calculation import Calculation
from newns.electronic.crystal.half_crystal import semi_infinite
from newns.errors import InputError, warn
from newns.formatting import notebook_view
from newns.observables.friction.questions import IN_PHASE, LONE
from newns.observables.friction.rates import FrictionTensor
from newns.readers.reading import read_calculation
from newns.scan.modes.displacements import Displacement, Site
from newns.scan.modes.images import image_run, require_symmetric
from newns.scan.modes.vibrations import Vibrations, wavenumber
from newns.series.displacement import Masses, atom_masses, nearest_offsets
from newns.series.runs import aligned_runs

_LEAST_QUANTUM = 1e-4  # eV; stands in for that of an unstable mode, whose result is dropped


@dataclass(frozen=True, eq=False, repr=False)
class Modes:
    """An adsorbate's normal modes on a frozen surface. Get them from `newns.normal_modes`.

    Attributes:
        vibrations: the `names`, `frequencies` in cm⁻¹, `quanta` in eV and `moves` of the modes,
            the stiffest first; None if the runs have no forces.
        lifetimes: as from `newns.lifetimes`, mode by mode; None if there is no surface.
        run: the undisplaced run.
        adsorbate: the indices of the atoms that move.
        bulk: the run of the bulk metal that the slab was joined to, if any.
        options: the keywords of `newns.build` for a model of `run`.
        warnings: the reasons to doubt the frequencies and the lifetimes.
    """

    vibrations: Vibrations | None
    lifetimes: Lifetimes | None
    run: Calculation
    adsorbate: IntArray
    bulk: Calculation | None
    options: Mapping[str, Any]
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls,
        site: Site,
        displacements: Sequence[Displacement],
        runs: Sequence[Any],
        *,
        masses: Masses | None = None,
        bulk: Calculation | None = None,
        options: Mapping[str, Any] | None = None,
        **conditions: Any,
    ) -> "Modes":
        """Take the undisplaced run and then the displaced ones. `conditions` go to `lifetimes`."""
        weights = atom_masses(site.atoms, masses)
        first, *others = map(read_calculation, runs)
        centre, *displaced = aligned_runs([_at_site(first, site), *others])
        forces = [run.forces for run in (centre, *displaced) if run.forces is not None]
        vibrations, doubts = None, [_NO_FORCES]
        if len(forces) == len(runs):
            vibrations = Vibrations.of(site, displacements, forces, weights)
            doubts = vibrations.doubts()
        warn(*doubts)
        found = None
        if len(site.adsorbate) < len(site.atoms):
            require_symmetric(centre, site)
            images = [image for pair in site.pairs(displacements) for image in pair]
            whole: list[Any] = [image_run(centre, displaced[i.source], i) for i in images]
            if bulk is not None:
                whole = [semi_infinite(run, bulk) for run in whole]
            own = site.adsorbate.tolist()
            found = _lifetimes(whole, vibrations, adsorbate=own, masses=weights, **conditions)
            doubts += found.warnings
        elif vibrations is None:
            raise InputError("a free molecule's runs need forces. Ask the program for them.")
        return cls(vibrations, found, centre, site.adsorbate, bulk, options or {}, tuple(doubts))

    @property
    def names(self) -> list[str]:
        """The modes' names; without forces, those of the directions."""
        if self.vibrations is not None:
            return list(self.vibrations.names)
        return [each.mode for each in self.lifetimes or ()]

    @property
    def tensor(self) -> FrictionTensor:
        """The friction of a lone adsorbate, over all 3N directions of its atoms."""
        if self.lifetimes is None:
            raise InputError("a free molecule has no friction. Put it on a surface.")
        return self.lifetimes.tensor

    @property
    def cartesian(self) -> RealArray:
        """Λ_ij/√(m_i m_j) in 1/ps, (3N, 3N), with x, y and z of each of the adsorbate's atoms."""
        rows = (3 * self.adsorbate[:, None] + np.arange(3)).ravel()
        return np.asarray(self.tensor.cartesian[np.ix_(rows, rows)])

    def answers(self, motion: str) -> list[Lifetime | None]:
        """Return each mode's "lone" or "in-phase" lifetime. An unstable mode has none in phase."""
        found = [each for each in self.lifetimes or () if each.motion == motion]
        return [*found, *[None] * (len(self.names) - len(found))]

    def table(self) -> dict[str, list[Any]]:
        """Return the columns of the results, with their units in their names."""
        columns: dict[str, list[Any]] = {"mode": self.names}
        if self.vibrations is not None:
            columns["frequency_per_cm"] = self.vibrations.frequencies.tolist()
            columns["quantum_eV"] = self.vibrations.quanta.tolist()
        units = {"lifetime": "ps", "low": "ps", "high": "ps", "linewidth": "meV"}
        for motion in (LONE.name, IN_PHASE.name):
            if any(found := self.answers(motion)):
                for name, unit in units.items():
                    key = f"{motion.replace('-', '_')}_{name}_{unit}"
                    columns[key] = [each and getattr(each, name) for each in found]
        return columns

    def record(self) -> dict[str, Any]:
        """Return everything for JSON."""
        record = {"modes": self.table(), "adsorbate": self.adsorbate, "warnings": self.warnings}
        if (found := self.vibrations) is not None:
            record["mode_displacements"] = found.moves[:, self.adsorbate]
            record["hessian_eV_per_A2"] = found.hessian
            record["forces_eV_per_A"] = found.forces
        if self.lifetimes is not None:
            record |= {"cartesian_tensor_per_ps": self.cartesian, **self.lifetimes.record()}
        return record

    def rows(self) -> tuple[list[str], list[list[Any]]]:
        """Return the headers and rows of the table as people read it."""
        columns: dict[str, list[Any]] = {"mode": self.names}
        if self.vibrations is not None:
            columns["ν (cm⁻¹)"] = list(map(wavenumber, self.vibrations.frequencies))
        for motion in (LONE.name, IN_PHASE.name):
            if any(found := self.answers(motion)):
                columns[f"{motion} lifetime"] = [each and each.summary() for each in found]
                columns[f"{motion} width (meV)"] = [x and f"{x.linewidth:.3g}" for x in found]
        return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]

    def __repr__(self) -> str:
        headers, rows = self.rows()
        return "\n".join(" | ".join(str(cell or "–") for cell in row) for row in [headers, *rows])

    def _repr_html_(self) -> str:
        return notebook_view("Normal modes", "on a frozen surface", *self.rows(), (), self.warnings)


_NO_FORCES = (
    "Not every run has forces, so there are no normal modes: the lifetimes are those of the "
    "displacements. Ask the program to print its forces."
)


def _at_site(run: Calculation, site: Site) -> Calculation:
    """Take each atom's image where the site has it; a program may have wrapped them."""
    if run.atoms.cell.rank < 3 or not site.atoms.pbc.any():
        return run
    apart = site.atoms.positions + nearest_offsets(site.atoms, run.atoms) - run.atoms.positions
    return run.moved(np.rint(run.atoms.cell.scaled_positions(apart)).astype(int))


def _lifetimes(
    runs: list[Any], vibrations: Vibrations | None, in_phase: bool = True, **keywords: Any
) -> Lifetimes:
    if vibrations is None:
        keywords.pop("damping", None)  # it is for in-phase motion, which needs the frequencies
        return lifetimes(runs, **keywords)
    quanta = vibrations.quanta.clip(_LEAST_QUANTUM).round(8)
    quanta[vibrations.quanta <= 0] = quanta.max()  # an unstable mode's value is dropped below
    keywords |= {"directions": vibrations.directions, "names": vibrations.names}
    found = lifetimes(runs, quantum=quanta if in_phase else None, **keywords)
    unstable = {name for name, x in zip(vibrations.names, vibrations.quanta, strict=True) if x <= 0}
    kept = (each for each in found if each.motion == LONE.name or each.mode not in unstable)
    return replace(found, results=tuple(kept))
