"""What all our HDF5 files share, and how an object is written into one."""

import dataclasses
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar

import h5py
import numpy as np
from ase import Atoms

import newns
from newns.electronic.orbitals import Orbitals
from newns.errors import InputError, naming
from newns.files import PathLike, atomic_write, existing

MAX_DATASET_BYTES = 8 * 2**30
_DAMAGE = (OSError, LookupError, TypeError, ValueError, AttributeError, RuntimeError)


class Stored:
    """A dataclass that is stored as a group with its `kind` and its fields by name.

    Renaming a field needs a new format version and a migration. A new field needs a default.
    """

    kind: ClassVar[str]

    def stored(self) -> "Stored":
        """Return the object to write, which is this one."""
        return self


def stored_fields(cls: Any) -> list[dataclasses.Field[Any]]:
    """Return a dataclass's fields, less those that follow from the others."""
    return [field for field in dataclasses.fields(cls) if not field.metadata.get("derived")]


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


def read_array(group: h5py.Group, name: str) -> Any:
    """Return a dataset of finite numbers that is stored in the file itself."""
    dataset = member(group, name)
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


def read_atoms(group: h5py.Group) -> Atoms:
    """Return the structure that `write_object` wrote."""
    names = "numbers", "positions", "cell", "pbc", "masses"
    return Atoms(**{name: read_array(group, name) for name in names})


def member(group: h5py.Group, name: str) -> Any:
    """Return a group or a dataset, unless it is a link to another file."""
    if isinstance(group.get(name, getlink=True), h5py.ExternalLink):
        raise InputError(f"'{name}' points to another file. Build the model again.")
    return group[name]


def write_object(group: h5py.Group, value: Any) -> None:
    """Write a structure, a basis, or anything that has a `stored` form, into a group."""
    if isinstance(value, Atoms):
        kind = "atoms"
        fields = {"cell": value.cell[:], "pbc": value.pbc, "masses": value.get_masses()}
        fields |= {"numbers": value.numbers, "positions": value.positions}
    elif isinstance(value, Orbitals):
        kind, fields = "orbitals", vars(value)
    elif hasattr(value, "stored"):
        value = value.stored()
        kind, fields = value.kind, {f.name: getattr(value, f.name) for f in stored_fields(value)}
    else:
        raise InputError(
            f"a {type(value).__name__} has no stored form, so this model cannot be saved. "
            "Save the finite model that newns.discretize makes of it."
        )
    group.attrs["kind"] = kind
    for name, item in fields.items():
        if isinstance(item, np.ndarray | np.generic | int | float | complex):
            group.create_dataset(name, data=item, fletcher32=bool(np.ndim(item) and np.size(item)))
        elif item is None or isinstance(item, str | tuple | list | Mapping):
            group.attrs[name] = json.dumps(item, default=_listed)
        else:
            write_object(group.create_group(name), item)


def _listed(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
