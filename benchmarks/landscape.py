"""What a landscape and its finite baths cost, beside the eigensolves that they need."""

from harness import floor_seconds, print_rows, seconds, slab

import newns

calcs = [slab(name) for name in ("CO_ism", "CO_eq", "CO_isp")]
floor = floor_seconds(calcs[0], (5, 5, 1))


def make():
    return newns.Landscape.from_calculations(calcs, "C,O", orbitals="frontier", lone=False)


path = make()
jobs = [
    ("Landscape of 3 points, frontier orbitals", make, 3),
    ("One model on 200 states", lambda: newns.discretize(path.models[1], 200), 1),
    ("The landscape on 200 states", lambda: newns.discretize(path, 200), 3),
]
rows = []
for name, job, points in jobs:
    time = seconds(job, repeats=2)
    rows.append((name, f"{time:.2f} s, {time / (points * floor):.2f} × the eigensolves"))
print_rows("Landscapes and finite baths (CO on Cu(111), 5×5)", rows)
