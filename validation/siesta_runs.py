"""Running SIESTA for the validation scripts. It finds pseudopotentials through SIESTA_PS_PATH."""

import subprocess

import newns

COMMON = """\
SystemLabel run
LatticeConstant 1 Ang
AtomicCoordinatesFormat Ang
XC.Functional GGA
XC.Authors PBE
MaxSCFIterations 200
SaveHS true
DM.UseSaveDM true
"""


def block(name, rows):
    lines = "".join(" ".join(map(str, row)) + "\n" for row in rows)
    return f"%block {name}\n{lines}%endblock {name}\n"


def siesta_input(atoms, kmesh, settings):
    elements = list(dict.fromkeys(zip(atoms.numbers, atoms.symbols, strict=True)))
    kinds = {symbol: index for index, (_, symbol) in enumerate(elements, 1)}
    blocks = {
        "ChemicalSpeciesLabel": [(kinds[symbol], z, symbol) for z, symbol in elements],
        "LatticeVectors": atoms.cell[:],
        "AtomicCoordinatesAndAtomicSpecies": [(*a.position, kinds[a.symbol]) for a in atoms],
        "kgrid.MonkhorstPack": [[n * (i == j) for j in range(4)] for i, n in enumerate(kmesh)],
    }
    counts = f"NumberOfAtoms {len(atoms)}\nNumberOfSpecies {len(kinds)}\n"
    return COMMON + counts + settings + "".join(block(*each) for each in blocks.items())


def run(archive, work, atoms, kmesh, settings):
    """Return the run in `archive`, made if it is missing from what the folder `work` last ran."""
    if not archive.exists():
        work.mkdir(parents=True, exist_ok=True)
        (work / "run.fdf").write_text(siesta_input(atoms, kmesh, settings))
        with (work / "run.out").open("w") as log:
            subprocess.run(["siesta", "run.fdf"], cwd=work, stdout=log, check=True)
        newns.read(work).save(archive)
    return newns.read(archive)
