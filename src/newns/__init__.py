"""First-principles multi-orbital Anderson–Newns models of molecules on metals.

The names in `__all__` are the public interface. Everything else may change.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "Calculation": "electronic.calculation",
    "InputError": "errors",
    "Landscape": "landscape.landscape",
    "Model": "model.model",
    "NewnsWarning": "errors",
    "analyze": "analysis.assumptions",
    "build": "mapping.build",
    "converge": "analysis.convergence",
    "decompose": "analysis.decomposition",
    "discretize": "landscape.bath",
    "erpenbeck_thoss": "trajectories.analytic",
    "friction": "observables.friction",
    "friction_tensor": "observables.friction",
    "from_matrices": "mapping.finite",
    "from_pdos": "mapping.kramers_kronig",
    "golden_rule_friction": "observables.golden_rule",
    "hybridization_energy": "observables.energy",
    "hybridization_ratio": "analysis.ratio",
    "load": "io.stored",
    "occupations": "observables.occupation",
    "populations": "observables.dynamics",
    "read": "io.reading",
    "run_trajectories": "trajectories.ensemble",
    "semi_ellipse": "model.analytic",
    "vibrational_levels": "trajectories.levels",
    "wide_band": "model.analytic",
    "wide_band_landscape": "trajectories.analytic",
    "write_report": "report.html.page",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'newns' has no attribute {name!r}")
    return getattr(import_module(f"newns.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
