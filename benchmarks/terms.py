"""What a gas's own terms cost: one evaluation of its force, over that of the cubic term alone.

Run it on an idle machine: python benchmarks/terms.py [PRECISION]
"""

import sys

from sizes import evaluations
from speed import best

from tgpe.solver import Gas
from tgpe.solver.kernels.simd.cpu import host_cpu

GRIDS = (1024, 1), (64, 2), (128, 2), (256, 2), (32, 3), (48, 3), (64, 3), (96, 3)
DROPLET = {"extra_energy": "0.4*density**2.5", "loss_rate": "0.1*density**2"}
DROPLET_TARGET = 1.5


def cases(dimension: int) -> dict[str, dict[str, str]]:
    trap = " + ".join(f"1e-3*{axis}**2" for axis in "xyz"[:dimension])
    return {
        "droplet with loss": DROPLET,
        "droplet with loss, in a trap": DROPLET | {"potential": trap},
        "n²·log(n)": {"extra_energy": "density**2*log(density)"},
        "n^(5/3)": {"extra_energy": "density**(5/3)"},
    }


def main() -> None:
    precision = sys.argv[1] if len(sys.argv) > 1 else "float64"
    print(f"CPU: {host_cpu()[0]}, {precision}. A droplet's target is {DROPLET_TARGET}.\n")
    print(f"| grid | cubic term, µs | {' | '.join(cases(1))} |\n{'|---' * 6}|")
    for n, dimension in GRIDS:
        gas = Gas(n, dimension=dimension, box_length=n / 2, interaction=1, precision=precision)
        gases = [gas, *(gas.changed(**terms) for terms in cases(dimension).values())]
        count = max(2, 1_000_000 // gas.box.points)
        cubic, *others = best(*(evaluations(one, count) for one in gases), rounds=60)
        cells = [f"{1e6 * cubic:,.1f}"]
        for name, seconds in zip(cases(dimension), others, strict=True):
            is_missed = name.startswith("droplet") and seconds / cubic > DROPLET_TARGET
            cells.append(f"{seconds / cubic:.2f}{' (missed)' if is_missed else ''}")
        print(f"| {gas.box} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
