"""Which function maps each kind of run."""

from collections.abc import Callable
from typing import Any, TypeGuard

from newns.electronic.bands import Bands
from newns.electronic.calculation import Calculation, not_a_run
from newns.electronic.crystal.half_crystal import HalfCrystal
from newns.mapping.bands.route import build_from_bands
from newns.mapping.crystal import build_from_crystal
from newns.mapping.poles import build_from_matrices
from newns.mapping.request import Request
from newns.model.model import Model

Run = Calculation | Bands | HalfCrystal
Route = Callable[[Any, Request], Model]
ROUTES: dict[type, Route] = {
    Calculation: build_from_matrices,
    Bands: build_from_bands,
    HalfCrystal: build_from_crystal,
}


def is_run(subject: object) -> TypeGuard[Run]:
    """Whether a model can be built from it."""
    return isinstance(subject, Run)


def has_matrices(subject: object) -> TypeGuard[Calculation | HalfCrystal]:
    """Whether it is a run with H(R), which gives any k-mesh and any scheme."""
    return isinstance(subject, Calculation | HalfCrystal)


def route_of(run: object) -> Route:
    """Return the function that builds this run's whole model."""
    for kind, route in ROUTES.items():
        if isinstance(run, kind):
            return route
    raise not_a_run(run)
