"""Joining a slab to a bulk run, and how well the two agree there."""

from dataclasses import dataclass, replace

import numpy as np

from newns.arrays import Array, IntArray, RealArray, adjoint
from newns.electronic.calculation import Calculation
from newns.electronic.crystal.bulk import bulk_blocks
from newns.electronic.crystal.junction import Bulk, Junction, bloch_sums
from newns.electronic.crystal.layers import Layers
from newns.electronic.lattice import all_cells
from newns.electronic.orbitals import Orbitals
from newns.electronic.symmetry import GENERIC_K
from newns.errors import InputError

_OVERLAP_LIMIT = 5e-3
_OVERLAP_NOISE = 2e-4  # beyond it the slab's orbitals are not taken to be the bulk's
_OVERLAP_SLOPE = 3.0  # per Å: the most that an element of S(k) changes as an atom moves
_DISTORTION_DOUBT, _DISTORTION_LIMIT = 0.06, 0.2  # Å
_LEVEL_DOUBT = 0.5  # eV
_SPLITTING_DOUBT = 0.3  # eV
_FERMI_DOUBT = 0.75  # eV


@dataclass(frozen=True)
class Join:
    """Where a slab meets the bulk, and how well the two runs agree there.

    Attributes:
        depth: the middle of the blend, in layers below the top one.
        layers: the number of the slab's layers.
        overlap_mismatch: the largest difference of S(k) in the layers at the join.
        level_mismatch: the root-mean-square difference of the on-site levels there, in eV, once
            the potentials are aligned.
        splitting_mismatch: the mean difference of their exchange splittings, in eV.
        distortion: the largest difference of a distance there from the bulk's, in Å.
        fermi_offset: the slab's own Fermi level less the bulk's, in eV. The bulk's is used.
    """

    depth: float
    layers: int
    overlap_mismatch: float
    level_mismatch: float
    splitting_mismatch: float
    distortion: float
    fermi_offset: float

    def __str__(self) -> str:
        return (
            f"Joined to the bulk {self.depth:g} layers below the top of {self.layers}. There the "
            f"runs differ by {self.overlap_mismatch:.0e} in overlap, {self.level_mismatch:.3f} eV "
            f"in levels and {self.distortion:.3f} Å in distances; the slab's own Fermi level is "
            f"off by {self.fermi_offset:+.3f} eV."
        )

    @property
    def doubts(self) -> tuple[str, ...]:
        """The reasons to doubt the join, in plain words."""
        doubts = []
        if self.distortion > _DISTORTION_DOUBT:
            doubts.append(
                f"The slab is distorted by {self.distortion:.2f} Å where it joins the bulk. Run a "
                "thicker slab, or fix its lower half at the bulk's positions."
            )
        if self.splitting_mismatch > _SPLITTING_DOUBT:
            doubts.append(
                f"The exchange splittings of the slab and the bulk differ by "
                f"{self.splitting_mismatch:.2f} eV at the join. Run both in the same magnetic "
                "state, or a thicker slab."
            )
        elif self.level_mismatch > _LEVEL_DOUBT or abs(self.fermi_offset) > _FERMI_DOUBT:
            doubts.append(
                f"The slab and the bulk match poorly: by {self.level_mismatch:.2f} eV in their "
                f"levels and {abs(self.fermi_offset):.2f} eV in their Fermi levels. Run both with "
                "the same functional and pseudopotential, or a thicker slab."
            )
        return tuple(doubts)


def unjoined(slab: Calculation, axes: IntArray, bulk: Calculation, layers: Layers) -> Junction:
    """Return the matrices of both runs in one frame, before a depth is chosen."""
    orbitals, cells, blocks = bulk_blocks(bulk, layers.fit)
    supercell = slab.atoms.cell[:][axes] @ np.linalg.inv(layers.fit.lattice.cell)
    rows, places, site = _places(slab, orbitals, layers)
    _check_positive(cells, blocks[:, -1])
    return Junction(
        axes,
        *_surface_blocks(slab, axes),
        fermi_energy=0.0,
        bulk=Bulk(cells, blocks, supercell[:, :2].round().astype(int)),
        rows=rows,
        places=places,
        bulk_share=np.zeros(len(rows)),
        moved=layers.moved[site].astype(int),
    )


def joined(
    junction: Junction, slab: Calculation, layers: Layers, depth: float
) -> tuple[Junction, Join]:
    """Align the potentials at a depth, and blend the slab into the bulk around it."""
    site = np.searchsorted(layers.sites, slab.orbitals.atom[junction.rows])
    shares = layers.shares(depth)[site]
    if (distortion := layers.distortion(depth)) > _DISTORTION_LIMIT:
        raise InputError(
            f"the slab is too distorted to join: by {distortion:.2f} Å, {depth:g} layers below its "
            "top. Run a thicker slab, or fix its lower half at the bulk's positions."
        )
    mismatch, moved = _overlap_mismatch(junction, layers.offsets[site], shares > 0)

    bulk = junction.bulk
    on_site = _levels(bulk.blocks[~bulk.cells.any(axis=1)][0])[:, junction.places[:, 3]]
    own = _levels(junction.blocks[~junction.cells.any(axis=1)][0])[:, junction.rows]
    if np.average((own[0] - own[-1]) * (on_site[0] - on_site[-1]), weights=shares) < -1e-4:
        # Which spin is the majority is each run's own accident.
        bulk, on_site = replace(bulk, blocks=bulk.blocks[:, [1, 0, 2]]), on_site[::-1]
    differences = own - on_site
    fermi_energy = _typical(differences.mean(axis=0), junction.places[:, 3], shares)
    squares = np.mean((differences - fermi_energy) ** 2, axis=0)

    width = min(layers.inner[0], depth, layers.count - 1 - depth)
    report = Join(
        depth=depth,
        layers=layers.count,
        overlap_mismatch=mismatch,
        level_mismatch=float(np.sqrt(np.average(squares, weights=shares))),
        splitting_mismatch=abs(float(np.average(differences[0] - differences[-1], weights=shares))),
        distortion=distortion,
        fermi_offset=slab.fermi_energy - fermi_energy,
    )
    bulk_share = 0.5 + (layers.layer[site] - depth) / (2 * width)
    aligned = replace(junction, fermi_energy=fermi_energy, bulk=bulk)
    return replace(aligned, bulk_share=bulk_share, moved=moved), report


def _check_positive(cells: IntArray, overlaps: Array) -> None:
    """A bulk run on a coarse mesh may lack cells that only the k-points between them need."""
    kpoints = np.indices((4, 4, 4)).reshape(3, -1).T / 4 + GENERIC_K / 4
    halved = overlaps / np.where(cells[:, 2] == 0, 2, 1)[:, None, None]
    sums = bloch_sums(kpoints, cells, halved)
    if np.linalg.eigvalsh(sums + adjoint(sums)).min() <= 0:
        raise InputError(
            "the bulk run's overlap matrix is not positive definite between its k-points. Run the "
            "bulk on a denser mesh, and write all cells with a lower threshold."
        )


def _levels(block: Array) -> RealArray:
    diagonals = np.einsum("sii->si", block).real
    return np.asarray(diagonals[:-1] / diagonals[-1], float)


def _typical(differences: RealArray, kinds: IntArray, shares: RealArray) -> float:
    """Average over the atoms, and take the median over their orbitals.

    In a thin slab the few diffuse orbitals reach the vacuum, and would pull a mean by 0.1 eV.
    """
    totals, sums = np.bincount(kinds, shares), np.bincount(kinds, shares * differences)
    return float(np.median(sums[totals > 0] / totals[totals > 0]))


def _overlap_mismatch(
    junction: Junction, offsets: RealArray, here: Array
) -> tuple[float, IntArray]:
    """Compare S at the join, which checks basis, lattice and orientation at once.

    Returns the largest difference, and the orbitals that cannot be taken for the bulk's.
    """
    actual = junction.slab_at(GENERIC_K)[-1][np.ix_(junction.rows, junction.rows)]
    ideal = junction.ideal_at(*junction.bulk.couplings(GENERIC_K[junction.axes]))[-1]
    differences = abs(actual - ideal)
    strain = np.linalg.norm(offsets[here, None] - offsets, axis=-1)
    if (unexplained := (differences[here] - _OVERLAP_SLOPE * strain).max()) > _OVERLAP_LIMIT:
        raise InputError(
            f"the overlaps of the slab and the bulk run differ by {unexplained:.2g}, so their "
            "orbitals are not the same. Run the bulk with the slab's basis, pseudopotential and "
            "lattice constant, and both with k-points."
        )
    fixed = junction.moved == 0
    noisy = differences[np.ix_(fixed, fixed)].max(initial=0) > _OVERLAP_NOISE
    return float(differences[np.ix_(here, here)].max()), junction.moved | int(noisy)


def _places(
    slab: Calculation, primitive: Orbitals, layers: Layers
) -> tuple[IntArray, IntArray, IntArray]:
    """Return the slab's orbitals on lattice sites, their places in the bulk, and their sites."""
    rows, places, sites = [], [], []
    for site, (atom, kind) in enumerate(zip(layers.sites, layers.basis, strict=True)):
        own, theirs = slab.orbitals.on_atoms(atom), primitive.on_atoms(kind)
        a, b = slab.orbitals[own], primitive[theirs]
        if not (np.array_equal(a.l, b.l) and np.array_equal(a.m, b.m)):
            raise InputError(
                f"the basis of {slab.atoms.symbols[atom]} differs: atom {atom} of the slab has "
                f"{len(a)} orbitals, and the bulk's has {len(b)}, in other shells or another "
                "order. Run the bulk in the slab's program and basis."
            )
        rows.append(own)
        places.append(np.c_[np.tile(layers.cells[site], (len(own), 1)), theirs])
        sites.append(np.full(len(own), site))
    return np.concatenate(rows), np.concatenate(places), np.concatenate(sites)


def _surface_blocks(slab: Calculation, axes: IntArray) -> tuple[IntArray, Array]:
    """Return the slab's cells and blocks, less those that reach through the vacuum."""
    matrices = (*slab.hamiltonian, slab.overlap)
    cells = all_cells(matrices)
    cells = cells[np.delete(cells, axes, axis=1)[:, 0] == 0]
    blocks = np.array([[matrix.block(cell) for matrix in matrices] for cell in cells])
    blocks[~cells.any(axis=1)] /= 2
    kept = np.array([abs(block).max() > 1e-9 for block in blocks])
    return cells[kept][:, axes], blocks if kept.all() else blocks[kept]
