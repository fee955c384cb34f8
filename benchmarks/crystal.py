"""The half-crystal of H on the 2×2 slab, against plain decimation in the 2×2 cell."""

import resource
import sys

import numpy as np
from harness import print_rows, seconds, slab
from threadpoolctl import threadpool_limits

import newns
from newns.electronic.crystal.stack import layered

K = np.array([0.11, 0.28, 0])


def decimation_seconds(crystal, z):
    """Time one k and one z on one thread, with layers as thick as the basis reaches."""
    couplings = crystal.junction.bulk.couplings(K[:2])[1]
    pairs = np.array([layered(each, 2 * (len(each) - 1)) for each in couplings])
    size = pairs.shape[-1] // 2
    # The four folded wavevectors, mixed into the four sites of the cell.
    sites = np.fft.fft(np.eye(len(pairs)), norm="ortho")
    own, down, up = (
        np.einsum("aq,qij,bq->aibj", sites, z * block[:, 1] - block[:, 0], sites.conj()).reshape(
            len(pairs) * size, -1
        )
        for block in (pairs[..., :size, :size], pairs[..., size:, :size], pairs[..., :size, size:])
    )

    def decimate(own=own, down=down, up=up):
        surface = own
        while abs(down).max() * abs(up).max() > 1e-9:
            green = np.linalg.inv(own)
            falling, rising = down @ green, up @ green
            echo = falling @ up
            surface, own = surface - echo, own - echo - rising @ down
            down, up = falling @ down, rising @ up
        return np.linalg.inv(surface)

    with threadpool_limits(1):
        return seconds(decimate, repeats=1)


def row(case, job, baseline):
    ours = seconds(job, repeats=1)
    return case, f"{ours / baseline:.2g} × baseline ({ours:.0f} s)"


def folded(side):
    return (side**2 + (1 if side % 2 else 4)) // 2


if __name__ == "__main__":
    bulk = slab("Cu_bulk")
    down, up = (newns.semi_infinite(slab(name), bulk) for name in ("H_zm", "H_zp"))
    rows = [
        row(
            "An in-phase lifetime with no broadening, 18×18 and refined",
            lambda: newns.golden_rule_friction(down, up, 18, motion="in-phase", quantum=0.13),
            folded(18) * 2 * decimation_seconds(down, 0.065 + 1e-4j),
        ),
        row(
            "Δ on 1,000 energies from −10 to 10 eV, 5×5, with the build",
            lambda: newns.build(down, "H").delta(np.linspace(-10, 10, 1000)),
            folded(5) * 1000 * decimation_seconds(down, 0.272j),
        ),
    ]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / (2**30 if sys.platform == "darwin" else 2**20)
    print_rows("Half-crystal", [*rows, ("Peak memory", f"{gigabytes:.2f} GB")])
