"""A verdict at one wave number, against Chebyshev collocation and a dense eigenvalue solver.

The rival is given the profile, and is tuned for free: it takes the coarsest grid, among 20 shapes, that gives the known
eigenvalue to six digits. It also solves on one finer grid, as a user must to reject false eigenvalues.
"""

import sys
from itertools import product
from pathlib import Path

from workloads import timed

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "helpers"))
import jaxevans as je

from collocation import spectrum

SHAPES = list(product((5, 15, 50, 150, 500), (0.3, 1, 3, 10)))
"""The half length of the domain, and the width within which its points cluster."""
POINTS = (20, 26, 32, 40, 50, 62, 78, 98, 122)
CASES = {
    "`gray_scott()`": (je.models.gray_scott, 0.0),
    "`autocatalysis()` at xi = 0.1": (je.models.autocatalysis, 0.1),
    "`designer(3.2836, 0.66)`": (lambda: je.solve_profile(je.models.designer(3.2836, 0.66)), 0.0),
    "`combustion(7.1)`": (lambda: je.models.combustion(7.1), 0.0),
    "`parallel_mhd(0.6, 2)` at xi = 0.2": (lambda: je.solve_profile(je.models.parallel_mhd(0.6, 2.0)), 0.2),
}


def tuned_grid(profile, xi, eigenvalue):
    """The error of the first grid that gives six digits, and that grid; or else the best of the finest."""

    def error(grid):
        return abs(spectrum(profile.shock, profile, xi, *grid) / eigenvalue - 1).min()

    for points in POINTS:
        best = min((error((points, *shape)), (points, *shape)) for shape in SHAPES)
        if best[0] < 1e-6:
            break
    return best


def compare(name, profile, xi):
    report, ours = timed(lambda: je.check_stability(profile, xi if xi else None), 5)
    error, (points, length, width) = tuned_grid(profile, xi, report.eigenvalues[0])
    found, coarse = timed(lambda: spectrum(profile.shock, profile, xi, points, length, width), 5)
    _, fine = timed(lambda: spectrum(profile.shock, profile, xi, 3 * points // 2, 1.3 * length, width), 5)
    least = 0.1 * report.eigenvalues.real.min()
    false = (found.real > least).sum() - len(report.eigenvalues)
    times = f"{1e3 * ours:.0f} ms | {1e3 * coarse:.1f} ms | {1e3 * (coarse + fine):.1f} ms"
    print(f"| {name} | {times} | {points} | {error:.0e} | {false} |", flush=True)


def main():
    print("| Problem | Verdict | One grid | Both grids | Points | Error | False eigenvalues |\n" + "|---" * 7 + "|")
    for name, (model, xi) in CASES.items():
        compare(name, model(), xi)


if __name__ == "__main__":
    main()
