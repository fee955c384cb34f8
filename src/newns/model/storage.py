"""Reading the HDF5 file of a model. Its layout is described in docs/formats.md."""

import dataclasses
import json
from typing import Any

import h5py
import numpy as np

from newns.electronic.orbitals import Orbitals
from newns.errors import InputError, require_non_negative
from newns.files import PathLike
from newns.model.analytic import SemiEllipse, WideBand
from newns.model.crystal import CRYSTAL_KINDS
from newns.model.hdf5 import member, read_array, read_atoms, reading, stored_fields
from newns.model.model import MODEL_VERSION, Model
from newns.model.poles import PoleSum
from newns.model.self_energy import Bath, Folded, InvertedGreen, Projected
from newns.model.source import Source
from newns.model.spin_average import SpinAverage
from newns.model.tabulated import Tabulated

_SELF_ENERGIES = (Bath, Folded, InvertedGreen, Projected, SemiEllipse, WideBand, Tabulated)
_STORED = (Model, Source, PoleSum, SpinAverage, *_SELF_ENERGIES, *CRYSTAL_KINDS)
_KINDS: dict[str, Any] = {"orbitals": Orbitals} | {cls.kind: cls for cls in _STORED}


def load_model(path: PathLike) -> Model:
    """Read a model from its own file."""
    with reading(path, "model", MODEL_VERSION) as file:
        return read_model(file)


def read_model(group: h5py.Group) -> Model:
    """Read a model from an HDF5 group, inside `reading`."""
    model: Model = _read_group(group)
    shape = (model.spins, model.size, model.size)
    sigma = model.sigma([1j * (1 + require_non_negative("the broadening", model.broadening))])
    blocks = (model.h_eff, model.s_eff, model.h_aa, model.s_aa, sigma[:, 0])
    if any(block.shape != shape for block in blocks) or len(model.labels) != model.size:
        raise InputError("the shapes of its arrays disagree. Build the model again.")
    np.linalg.cholesky(model.s_eff)
    return model


def _read_group(group: h5py.Group) -> Any:
    if group.attrs["kind"] == "atoms":
        return read_atoms(group)
    if (cls := _KINDS.get(group.attrs["kind"])) is None:
        raise InputError(f"this newns does not know its '{group.attrs['kind']}'. Upgrade newns.")
    fields = {}
    for field in stored_fields(cls):
        name = field.name
        if name in group.attrs:
            item = json.loads(group.attrs[name])
            fields[name] = tuple(item) if isinstance(item, list) else item
        elif name not in group and field.default is not dataclasses.MISSING:
            continue  # added since the file was written
        elif isinstance(member(group, name), h5py.Group):
            fields[name] = _read_group(group[name])
        else:
            fields[name] = read_array(group, name)
    return cls(**fields)
