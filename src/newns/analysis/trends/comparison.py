"""`newns.compare`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from newns.analysis.assumptions.subject import Window, checked_window
from newns.analysis.trends.comparable import differences
from newns.analysis.trends.d_band import DBand, d_band, outer_layer
from newns.analysis.trends.entry import Entry
from newns.analysis.trends.predictions import Trend, trends_of
from newns.arrays import RealArray
from newns.electronic.bands import Bands
from newns.errors import InputError, held_warnings, naming, require_finite, warn
from newns.files import existing
from newns.formatting import notebook_view
from newns.mapping.build import model_of
from newns.model.model import Model
from newns.model.storage import load_model
from newns.readers.folders import plain_name
from newns.readers.reading import read
from newns.series.adsorption import adsorption_energy
from newns.series.runs import slab_of

DEFAULT_WINDOW = (-10.0, 5.0)
ADSORPTION = "E_ads (eV)"
_POINTS = 601
_WIDEST = 100.0  # eV


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Runs side by side. Get one from `newns.compare`.

    Attributes:
        entries: the numbers and the model of each run.
        energies: at which each entry's Δ is given, in eV from the Fermi level.
        trends: the ways to predict the adsorption energies, from the best. They take those of
            four runs or more.
        warnings: every reason to doubt the comparison.
    """

    entries: tuple[Entry, ...]
    energies: RealArray
    trends: tuple[Trend, ...]
    warnings: tuple[str, ...]

    def columns(self) -> dict[str, list[Any]]:
        """Return the table, with one row for each run. What a run lacks is None."""
        rows = [
            {"run": entry.name, ADSORPTION: entry.adsorption_energy}
            | entry.descriptors()
            | {"semi-ellipse error": entry.usual and entry.usual.error}
            | entry.orbital_descriptors()
            for entry in self.entries
        ]
        return {key: [row.get(key) for row in rows] for each in rows for key in each}

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(entry.name for entry in self.entries)}>"

    def _repr_html_(self) -> str:
        rows = [
            [key, *("–" if value is None else f"{value:.3f}" for value in values)]
            for key, values in list(self.columns().items())[1:]
        ]
        header = ["", *(entry.name for entry in self.entries)]
        return notebook_view("Comparison", f"{len(self.entries)} runs", header, rows, self.warnings)


def compare(
    runs: Mapping[str, Any] | Sequence[Any],
    *,
    names: Sequence[str] | None = None,
    slabs: Any = None,
    gas: Any = None,
    adsorption_energies: Any = None,
    reference: Any = None,
    window: Window = DEFAULT_WINDOW,
    **options: Any,
) -> Comparison:
    """Compare metals, sites or adsorbates, and find what their adsorption energies follow.

    `slabs`, `gas`, `adsorption_energies` and `reference` each take one for all runs, a list in the
    runs' order, or a mapping by name. In a path, "{}" stands for each run's name.

    Args:
        runs: two or more runs, models or their paths; as a mapping, they carry their names.
        names: by default, those of the files.
        slabs: the clean surfaces. They give the d bands; otherwise the runs themselves do.
        gas: the free molecule, such as O₂ for O. With `slabs` it gives the adsorption energies.
        adsorption_energies: in eV, where they are known already.
        reference: as for `newns.build`.
        window: the energies in eV over which Δ's peak and the d band are measured.
        **options: other keywords of `newns.build`.
    """
    named = _named(runs, names)
    low, high = checked_window(window)
    if high - low > _WIDEST:
        raise InputError(f"the window spans over {_WIDEST:g} eV. Choose one about the d band.")
    if gas is not None and (slabs is None or adsorption_energies is not None):
        raise InputError(
            "the gas gives adsorption energies only with the clean slabs. Give --gas with "
            "--slab, or else the energies alone with --energy."
        )
    energies, entries, doubts = np.linspace(low, high, _POINTS), [], list[str]()
    parts = {"slab": slabs, "gas": gas, "energy": adsorption_energies, "reference": reference}
    each = {what: _for_each(what, given, list(named)) for what, given in parts.items()}
    for name, given in named.items():
        with naming(f"run {name}"), held_warnings() as raised:
            own = {what: values[name] for what, values in each.items()}
            entries.append(_entry(name, _opened(given), own, energies, options))
        doubts += [f"{name}: {text}" for text in raised]
    doubts += differences({entry.name: entry.model for entry in entries})
    warn(*(unique := tuple(dict.fromkeys(doubts))))
    return Comparison(tuple(entries), energies, trends_of(entries), unique)


def _entry(
    name: str, run: Any, own: dict[str, Any], energies: RealArray, options: dict[str, Any]
) -> Entry:
    if own["reference"] is not None:
        options = options | {"reference": read(own["reference"])}
    model = model_of(run, **options)
    if isinstance(run, Model):
        warn(*model.warnings)
    slab = None if own["slab"] is None else read(own["slab"])
    binding = own["energy"] and require_finite("an adsorption energy", own["energy"])
    if own["gas"] is not None:
        binding = adsorption_energy(slab_of(run) or run, slab, own["gas"])
    for what, each in (("run", run), ("slab", slab)):
        if isinstance(each, Bands) and each.reach < energies[-1]:
            warn(
                f"The {what}'s bands end at {each.reach:.1f} eV, inside the window. Ask for more "
                "bands, or lower the window's end."
            )
    band = _band(model, run, slab, (energies[0], energies[-1]))
    return Entry.of(name, model, energies, band, binding)


def _band(model: Model, run: Any, slab: Any, window: Window) -> DBand | None:
    if model.source is None or (slab is None and isinstance(run, Model)):
        return None
    layer = outer_layer(model.source, slab and slab.atoms)
    if slab is not None and not len(layer):
        with naming(slab.path):
            raise InputError("the slab is of another metal. Give the slabs in the runs' order.")
    return d_band(slab or run, layer, window) if len(layer) else None


def _is_path(given: Any) -> bool:
    return isinstance(given, str | os.PathLike)


def _opened(given: Any) -> Any:
    if not _is_path(given):
        return given
    return load_model(existing(given)) if h5py.is_hdf5(existing(given)) else read(given)


def _named(runs: Mapping[str, Any] | Sequence[Any], names: Sequence[str] | None) -> dict[str, Any]:
    if not isinstance(runs, Mapping | Sequence) or isinstance(runs, str) or len(runs) < 2:
        raise InputError("a comparison needs two runs or more. For one, use `newns show`.")
    given = list(runs.values() if isinstance(runs, Mapping) else runs)
    if names is None:
        names = list(runs) if isinstance(runs, Mapping) else _default_names(given)
    names = [str(name).strip() for name in names]
    if len(names) != len(given) or not all(names):
        raise InputError(
            f"{len(given)} runs need {len(given)} names. Give --name for each, in order."
        )
    for index, name in enumerate(names):
        if name in names[:index]:
            raise InputError(f"two runs are named '{name}'. Give each its own with --name.")
    return dict(zip(names, given, strict=True))


def _default_names(runs: list[Any]) -> list[str]:
    """Return the files' names or, if some are the same, their paths."""
    known = [run if _is_path(run) else getattr(run, "origin", {}).get("path") for run in runs]
    paths = [Path(path or f"run {index}") for index, path in enumerate(known)]
    short = [p.resolve().name if p.is_dir() else Path(plain_name(p)).stem for p in paths]
    return short if len(set(short)) == len(short) else [str(path) for path in paths]


def _for_each(what: str, given: Any, names: list[str]) -> dict[str, Any]:
    if isinstance(given, Mapping):
        if lacking := [name for name in names if name not in given]:
            raise InputError(f"no {what} is named '{lacking[0]}'. Give one for each run.")
        return dict(given)
    values = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
    if len(values) == 1 and (what != "energy" or given is None):
        values *= len(names)
    if len(values) != len(names):
        raise InputError(
            f"--{what} is given {len(values)} times for {len(names)} runs. "
            "Give it for each, in order."
        )
    return {
        name: os.fspath(value).replace("{}", name) if _is_path(value) else value
        for name, value in zip(names, values, strict=True)
    }
