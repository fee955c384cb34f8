"""Constants in the package's units: eV, Å, fs and amu."""

from ase import units as _ase

HARTREE: float = _ase.Hartree
RYDBERG: float = _ase.Rydberg
BOHR: float = _ase.Bohr
BOLTZMANN: float = _ase.kB  # eV/K
HBAR: float = _ase._hbar / _ase._e * 1e15  # eV fs
AMU: float = 1 / _ase.fs**2  # one amu in eV fs²/Å²
FS_PER_PS = 1000.0

DEFAULT_BROADENING = 0.272114  # 0.01 Ha, as in the paper
