"""A lifetime against the plain loop of eigensolves, and observables against building the model."""

import tracemalloc

import numpy as np
from harness import floor_seconds, print_rows, seconds, slab

import newns

TIMES = np.linspace(0, 10, 1000)


def lifetime_row(mode, adsorbate, mesh=(24, 24, 1)):
    calcs = slab(f"{mode}m"), slab(f"{mode}p")
    floor = sum(floor_seconds(calc, mesh) for calc in calcs)
    ours = seconds(lambda: newns.friction(*calcs, adsorbate=adsorbate, kmesh=mesh), repeats=2)
    return f"{mode}, `phase` on 24×24", f"{ours / floor:.3f} × floor ({ours:.2f} s)"


def lone_row(mode, mesh=(18, 18, 1)):
    calcs = slab(f"{mode}m"), slab(f"{mode}p")
    floor = sum(floor_seconds(calc, mesh) for calc in calcs)
    ours = seconds(lambda: newns.golden_rule_friction(*calcs, mesh, 0.3, motion="lone"), repeats=1)
    tracemalloc.start()
    newns.golden_rule_friction(*calcs, mesh, 0.3, motion="lone")
    peak = tracemalloc.get_traced_memory()[1] / 2**30
    tracemalloc.stop()
    measured = f"{ours / floor:.2f} × floor ({ours:.1f} s), {peak:.2f} GB"
    return f"{mode}, a lone lifetime on 18×18", measured


def model_rows(name, adsorbate, excite, side):
    calc = slab(name)

    def build():
        return newns.build(calc, adsorbate, scheme="fix-adsorbate", kmesh=side)

    building, model = seconds(build, repeats=2), build()
    jobs = {
        "E_hyb": lambda: newns.hybridization_energy(model),
        "1,000 times to 10 fs": lambda: newns.populations(model, TIMES, excite),
    }
    if adsorbate == "C,O":
        frontier = model.project("frontier")
        jobs["the same for the frontier orbitals"] = lambda: newns.populations(
            frontier, TIMES, (0, 1)
        )
    for what, job in jobs.items():
        ours = seconds(job)
        case = f"{name}, {model.size} orbitals, {side}×{side}, {what}"
        yield case, f"{ours / building:.2f} × build ({ours:.3f} s)"


if __name__ == "__main__":
    rows = [lifetime_row("H_z", "H"), lifetime_row("CO_is", "C,O")]
    rows += [lone_row("H_z"), lone_row("H_x")]
    for side in (5, 24):
        rows += [*model_rows("H_eq", "H", (0, 2), side), *model_rows("CO_eq", "C,O", (4, 5), side)]
    print_rows("Observables", rows)
