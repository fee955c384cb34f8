"""The flags of `newns export`."""

from pathlib import Path
from typing import Annotated, Any

from newns.cli.options import flag


def _file(name: str, contents: str) -> Any:
    return flag(f"{name} FILE", f"Write {contents}.")


Tables = Annotated[Path | None, flag("--tables FOLDER", "Write the Hamiltonian as CSV tables.")]
Matsubara = Annotated[Path | None, _file("--matsubara", "Δ(iω_n) to a .csv or .json file")]
Fcidump = Annotated[Path | None, _file("--fcidump", "the interacting model as a FCIDUMP file")]
Pyscf = Annotated[Path | None, _file("--pyscf", "the same as an .npz file for PySCF's FCI")]
Triqs = Annotated[Path | None, _file("--triqs", "an .h5 archive for TRIQS's CT-HYB solver")]
Qutip = Annotated[Path | None, _file("--qutip", "the bath as exponentials, for QuTiP's HEOM (.h5)")]
Friction = Annotated[
    Path | None,
    _file("--friction", "the friction tensor as FHI-aims (.out) or ACEfriction (.h5) has it"),
]
Bath = Annotated[int, flag("--bath N", "The most bath states for each spin.")]
BathWindow = Annotated[
    float | None,
    flag("--bath-window EV", "Keep the bath dense within ±EV: 3, or 0.3 for a landscape."),
]
Point = Annotated[int | None, flag("--point N", "Export only this point of a landscape, from 0.")]
HubbardU = Annotated[float, flag("--hubbard-u EV", "The adsorbate's repulsion U.")]
HundJ = Annotated[float, flag("--hund-j EV", "Hund's coupling J.")]
DoubleCounting = Annotated[
    str | None,
    flag(
        "--double-counting RULE",
        "What to take off the DFT levels: none (default), fll, amf, hartree-fock, or eV.",
    ),
]
SubtractMeanField = Annotated[
    bool, flag("--subtract-mean-field", "The same as --double-counting hartree-fock.")
]
SpinAverage = Annotated[
    bool, flag("--spin-average", "Give both spins the mean of a polarised run's H and Δ.")
]
Temperature = Annotated[float, flag("--temperature K", "For --matsubara, --triqs and --qutip.")]
Frequencies = Annotated[int, flag("--frequencies N", "Matsubara frequencies to write.")]
Tolerance = Annotated[float, flag("--tolerance X", "The relative error of --qutip's bath.")]
MaxPoles = Annotated[int, flag("--max-poles N", "The most poles in a channel of --qutip's bath.")]
