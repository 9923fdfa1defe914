"""Time STABLAB on a problem that baselines.py has saved. It runs in STABLAB's own Python: CHECKOUT PROBLEM.npz."""

import json
import sys
import time
from unittest.mock import MagicMock

import numpy as np
from scipy.interpolate import CubicSpline


def main(checkout, file):
    sys.modules.update(dict.fromkeys(["matplotlib", "matplotlib.pyplot", "sympy"], MagicMock()))  # not used here
    sys.path[:0] = [checkout, checkout + "/stablab"]
    from stablab.evans import emcset

    data = dict(np.load(file))
    spline, (size, rank) = CubicSpline(data["x"], data["terms"]), data["left"].shape[1:]

    def matrix(x, lam, wave, xi):
        return np.tensordot([1, lam, 1j * xi, -(xi**2)], spline(x), 1)

    wave = {"L": data["x"][0], "R": data["x"][-1]}
    wave, evans, method, contour = emcset(wave, "front", [rank, size - rank], "reg_adj_polar", matrix)
    for rtol in (1e-6, 1e-7, 1e-8, 1e-9):  # the loosest that gives six digits
        method["options"] = {"RelTol": rtol, "AbsTol": rtol / 100, "nsteps": 10**6}
        seconds = np.inf
        for _ in range(2):
            rows, started = zip(data["left"], data["right"].conj(), data["lam"], data["xi"]), time.perf_counter()
            values = [contour["evans"](left, right, lam, wave, xi, method, evans) for left, right, lam, xi in rows]
            seconds = min(seconds, (time.perf_counter() - started) / len(values))
        error = abs(values / data["truth"] - 1).max()
        if error <= 1e-6:
            break
    print(json.dumps({"seconds": seconds, "error": error}))


if __name__ == "__main__":
    main(*sys.argv[1:])
