"""Ways to divide the bath's orbitals into named groups."""

from collections.abc import Mapping

import numpy as np
from ase import Atoms

from newns.arrays import Array, IntArray
from newns.electronic.adsorbate import Selection, select_atoms
from newns.electronic.orbitals import SHELL_LETTERS
from newns.errors import InputError, naming
from newns.model.recipe import Recipe
from newns.model.source import Source

Grouping = str | Mapping[str, Selection]
Groups = dict[str, Array]  # for each name, whether each of the cell's orbitals belongs to it

LATERAL, REST = "lateral", "rest"
_LAYER_GAP = 0.5  # Å; above a layer's rumpling, and below the spacing of an open surface


def orbital_groups(source: Source, by: Grouping, *, lateral: bool) -> Groups:
    """Divide the surface's orbitals. The neighbouring adsorbates, if any, come last."""
    atom = source.orbitals.atom
    surface = ~np.isin(atom, source.adsorbate)
    symbols = np.array(source.atoms.get_chemical_symbols())[atom]
    if isinstance(by, Mapping):
        groups = _own_groups(source, by, surface)
    elif by == "l":
        shells = shell_letters(source, surface)
        groups = {
            f"{symbol} {letter}": (symbols == symbol) & (shells == letter)
            for symbol in dict.fromkeys(symbols)
            for letter in SHELL_LETTERS
        }
    elif by == "element":
        groups = {str(symbol): symbols == symbol for symbol in dict.fromkeys(symbols)}
    elif by == "layer":
        groups = {f"layer {i}": np.isin(atom, some) for i, some in enumerate(layers(source), 1)}
    elif by == "atom":
        groups = {f"{symbol}{i}": atom == i for i, symbol in enumerate(source.atoms.symbols)}
    else:
        raise InputError(
            f"Δ cannot be decomposed by {by!r}. "
            "Use l, element, layer, atom, irrep, or names with their atoms."
        )
    groups = {name: mask & surface for name, mask in groups.items() if (mask & surface).any()}
    return groups | ({LATERAL: ~surface} if lateral else {})


def bath_groups(source: Source, recipe: Recipe, by: Grouping) -> Groups:
    """Divide a model's bath. That of given orbitals holds the rest of the adsorbate too."""
    return orbital_groups(source, by, lateral=bool(recipe.lateral or recipe.has_given_orbitals))


def shell_letters(source: Source, needed: Array) -> Array:
    """Return each orbital's letter, provided that the `needed` ones have an l."""
    if np.any(source.orbitals.l[needed] < 0):
        raise InputError(
            "the surface's orbitals have no angular momentum l. "
            "Decompose by element, layer or atom, or use a basis of atomic orbitals."
        )
    return np.asarray(np.array(list(SHELL_LETTERS))[source.orbitals.l])


def _own_groups(source: Source, chosen: Mapping[str, Selection], surface: Array) -> Groups:
    if not chosen:
        raise InputError("no group is given. Name at least one, with its atoms.")
    groups: Groups = {}
    for name, selection in chosen.items():
        with naming(f"group '{name}'"):
            mask = _selected(source, selection, surface)
        for other, taken in groups.items():
            if (mask & taken).any():
                raise InputError(
                    f"the groups '{other}' and '{name}' overlap on atom "
                    f"{source.orbitals.atom[mask & taken][0]}. Put each orbital in one group."
                )
        groups[str(name)] = mask
    rest = surface & ~np.any(list(groups.values()), axis=0)
    for name in (LATERAL, *[REST] * bool(rest.any())):
        if name in groups:
            raise InputError(f"the name '{name}' is taken by a group that is added. Use another.")
    return groups | ({REST: rest} if rest.any() else {})


def _selected(source: Source, selection: Selection, surface: Array) -> Array:
    """Read atoms, or text such as "8-11:pd" that also names shells."""
    letters = ""
    if isinstance(selection, str):
        selection, _, letters = selection.partition(":")
        letters = "".join(letters.lower().replace(",", " ").split())
    mask = np.isin(source.orbitals.atom, select_atoms(source.atoms, selection))
    if (mask & ~surface).any():
        raise InputError(
            f"atom {source.orbitals.atom[mask & ~surface][0]} is the adsorbate's, whose images "
            f"form the group '{LATERAL}'. Name only surface atoms."
        )
    if set(letters) - set(SHELL_LETTERS):
        raise InputError(f"'{letters}' names no shells. Use letters such as d or sp.")
    if letters:
        mask &= np.isin(shell_letters(source, mask), list(letters))
    if not mask.any():
        raise InputError("it holds no orbital. Name other atoms or shells.")
    return mask


def normal_axis(atoms: Atoms, surface: IntArray) -> tuple[int, Array]:
    """Return the cell axis that crosses the vacuum, and every atom's height along its normal in Å.

    Each atom is taken at its image nearest to the slab's middle.
    """
    cell = atoms.cell.complete()
    spacings = 1 / np.linalg.norm(cell.reciprocal(), axis=1)
    fractions = cell.scaled_positions(atoms.positions)
    ordered = np.sort(fractions[surface] % 1, axis=0)
    gaps = np.diff(ordered, axis=0, append=ordered[:1] + 1)
    periodic = atoms.pbc & atoms.cell[:].any(axis=1)
    vacuum = np.where(periodic, gaps.max(axis=0) * spacings, np.inf)
    axis = 2 - int(vacuum[::-1].argmax())
    heights = fractions[:, axis]
    if periodic[axis]:
        widest = gaps[:, axis].argmax()
        heights = (heights - ordered[widest, axis] - gaps[widest, axis] / 2) % 1
    return axis, heights * spacings[axis]


def layers(source: Source) -> list[IntArray]:
    """Return the atoms of each layer of the slab, starting on the adsorbate's side."""
    surface = np.setdiff1d(source.orbitals.atom, source.adsorbate)
    heights = normal_axis(source.atoms, surface)[1]
    above = heights[source.adsorbate].mean() >= heights[surface].mean()
    depths = -heights if above else heights
    ordered = surface[np.argsort(depths[surface], kind="stable")]
    return np.split(ordered, np.flatnonzero(np.diff(depths[ordered]) > _LAYER_GAP) + 1)
