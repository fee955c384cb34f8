"""The HDF5 file of a model. Its layout is described in docs/formats.md."""

import dataclasses
import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np
from ase import Atoms

import newns
from newns.electronic.orbitals import Orbitals
from newns.errors import InputError, naming, require_non_negative
from newns.files import PathLike, atomic_write, existing
from newns.model.analytic import SemiEllipse, WideBand
from newns.model.model import Model
from newns.model.poles import PoleSum
from newns.model.self_energy import Bath, InvertedGreen, Projected
from newns.model.source import Source
from newns.model.tabulated import Tabulated

MODEL_VERSION = 1
MAX_DATASET_BYTES = 8 * 2**30
# A group holds its class's fields by name: renaming a field needs a new version and a migration.
_KINDS: dict[str, type] = {
    "model": Model,
    "source": Source,
    "orbitals": Orbitals,
    "poles": PoleSum,
    "bath": Bath,
    "inverted-green": InvertedGreen,
    "projected": Projected,
    "semi-ellipse": SemiEllipse,
    "wide-band": WideBand,
    "tabulated": Tabulated,
}
_KIND_OF = {cls: kind for kind, cls in _KINDS.items()}
_DAMAGE = (OSError, LookupError, TypeError, ValueError, AttributeError, RuntimeError)


@contextmanager
def writing(path: PathLike, content: str, version: int) -> Iterator[h5py.File]:
    """Create an HDF5 file atomically, marked as a newns `content` of this format version."""
    with atomic_write(path) as scratch, h5py.File(scratch, "w", libver=("v110", "v110")) as file:
        file.attrs.update(
            format=f"newns {content}", format_version=version, newns_version=newns.__version__
        )
        yield file


@contextmanager
def reading(path: PathLike, content: str | None = None, newest: int = 0) -> Iterator[h5py.File]:
    """Open one of our HDF5 files. Any damage that the block meets becomes an InputError."""
    found = existing(path)
    with naming(found):
        try:
            with h5py.File(found, "r") as file:
                _check_header(file, content, newest)
                yield file
        except InputError:
            raise
        except _DAMAGE:
            raise InputError(
                "it is cut off, damaged or not a newns HDF5 file. Copy or make it again."
            ) from None


def _check_header(file: h5py.File, content: str | None, newest: int) -> None:
    kind = str(file.attrs.get("format", ""))
    if not kind.startswith("newns "):
        raise InputError(
            "this HDF5 file was not written by newns. Make a model with `newns build`."
        )
    if content is None:
        return
    if kind != f"newns {content}":
        raise InputError(f"it holds a {kind}. Give a {content} here.")
    if file.attrs["format_version"] not in range(1, newest + 1):
        raise InputError(
            f"it has format version {file.attrs['format_version']}, and this newns reads up to "
            f"{newest}. Upgrade newns."
        )


def stored_content(path: PathLike) -> str:
    """Return "model", "landscape" or whatever else one of our HDF5 files holds."""
    with reading(path) as file:
        return str(file.attrs["format"]).removeprefix("newns ")


def save_model(model: Model, path: PathLike) -> None:
    """Write a model to its own file."""
    with writing(path, "model", MODEL_VERSION) as file:
        write_model(file, model)


def load_model(path: PathLike) -> Model:
    """Read a model from its own file."""
    with reading(path, "model", MODEL_VERSION) as file:
        return read_model(file)


def write_model(group: h5py.Group, model: Model) -> None:
    """Write a model into an HDF5 group."""
    _write_fields(group, model)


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


def read_array(group: h5py.Group, name: str) -> Any:
    """Return a dataset of finite numbers that is stored in the file itself."""
    dataset = _member(group, name)
    if dataset.nbytes > MAX_DATASET_BYTES:
        raise InputError(
            f"'{name}' is past the limit of {MAX_DATASET_BYTES // 2**30} GB. Use a coarser mesh."
        )
    if dataset.external or dataset.is_virtual:
        raise InputError(f"'{name}' points to another file. Build the model again.")
    values = dataset[()]
    if not np.isfinite(values).all():
        raise InputError(f"'{name}' holds NaN or infinity. Build the model again.")
    return values if np.ndim(values) else values.item()


def _member(group: h5py.Group, name: str) -> Any:
    if isinstance(group.get(name, getlink=True), h5py.ExternalLink):
        raise InputError(f"'{name}' points to another file. Build the model again.")
    return group[name]


def _write_fields(group: h5py.Group, value: Any) -> None:
    if isinstance(value, Atoms):
        group.attrs["kind"] = "atoms"
        fields = {"cell": value.cell[:], "pbc": value.pbc, "masses": value.get_masses()}
        fields |= {"numbers": value.numbers, "positions": value.positions}
    else:
        group.attrs["kind"] = _KIND_OF[type(value)]
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    for name, item in fields.items():
        if isinstance(item, Atoms) or type(item) in _KIND_OF:
            _write_fields(group.create_group(name), item)
        elif isinstance(item, np.ndarray | np.generic | int | float | complex):
            group.create_dataset(name, data=item, fletcher32=bool(np.ndim(item) and np.size(item)))
        elif dataclasses.is_dataclass(item):
            raise TypeError(f"{type(item).__name__} has no stored form")
        else:
            group.attrs[name] = json.dumps(item, default=_listed)


def _listed(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _read_group(group: h5py.Group) -> Any:
    if group.attrs["kind"] == "atoms":
        return Atoms(
            **{
                name: read_array(group, name)
                for name in ("numbers", "positions", "cell", "pbc", "masses")
            }
        )
    cls = _KINDS[group.attrs["kind"]]
    fields = {}
    for name in (field.name for field in dataclasses.fields(cls)):
        if name in group.attrs:
            item = json.loads(group.attrs[name])
            fields[name] = tuple(item) if isinstance(item, list) else item
        elif isinstance(_member(group, name), h5py.Group):
            fields[name] = _read_group(group[name])
        else:
            fields[name] = read_array(group, name)
    return cls(**fields)
