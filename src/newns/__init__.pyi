# The public names. `__init__.py` imports each from here on first use.
from .analysis.assumptions import analyze as analyze
from .analysis.convergence import converge as converge
from .analysis.decomposition import decompose as decompose
from .analysis.ratio import hybridization_ratio as hybridization_ratio
from .electronic.calculation import Calculation as Calculation
from .errors import InputError as InputError
from .errors import NewnsWarning as NewnsWarning
from .io.reading import read as read
from .io.stored import load as load
from .landscape.bath import discretize as discretize
from .landscape.example import example_landscape as example_landscape
from .landscape.landscape import Landscape as Landscape
from .mapping.build import build as build
from .mapping.finite import from_matrices as from_matrices
from .mapping.kramers_kronig import from_pdos as from_pdos
from .model.analytic import semi_ellipse as semi_ellipse
from .model.analytic import wide_band as wide_band
from .model.model import Model as Model
from .observables.dynamics import populations as populations
from .observables.energy import hybridization_energy as hybridization_energy
from .observables.friction import friction as friction
from .observables.friction import friction_tensor as friction_tensor
from .observables.golden_rule import golden_rule_friction as golden_rule_friction
from .observables.occupation import occupations as occupations
from .report.html.page import write_report as write_report
from .scan.adsorption import adsorption_energy as adsorption_energy
from .trajectories.analytic import erpenbeck_thoss as erpenbeck_thoss
from .trajectories.analytic import wide_band_landscape as wide_band_landscape
from .trajectories.ensemble import run_trajectories as run_trajectories
from .trajectories.levels import vibrational_levels as vibrational_levels

__version__: str
