"""Continuous orthogonalisation on spline tables, in SciPy and in diffrax: what one would write without jaxevans.

The baselines are given their bases at infinity and their tables for free. Only the integration is timed.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from workloads import SCAN_RTOL, XI, contour, relative_error, row, timed

import jaxevans as je
from jaxevans.subspaces.normalisation import basis_at
from jaxevans.subspaces.survey import sample
from jaxevans.subspaces.values import Request

KNOTS = 4001


def problem(count):
    """Plain arrays that state the scan's problem in flux variables, at some of its frequencies, with true values."""
    shock, rng = je.models.parallel_mhd(0.8, 2.0), np.random.default_rng(0)
    lam, xi = rng.choice(contour(), count), rng.choice(XI[:, 0], count)
    D = je.Evans(shock, rtol=SCAN_RTOL, method="tabulated")
    D(1.0, 1.0)
    left, right = (half.length for half in D.core.solver.tables.built[0].crossings)  # the same domain as ours
    x = np.linspace(-left, right, KNOTS)
    reference = je.Evans(shock, rtol=1e-10).core
    bases = [basis_at(end, lam, xi[:, None]) for end in reference.solver.problem.ends]
    units = np.where(np.arange(bases[0].columns.shape[1]) < shock.left.size, (lam + xi)[:, None], 1)[..., None]
    truth = reference.evaluate(lam, xi[:, None], Request(projected=(False, False)))
    return {
        "x": x,
        "terms": np.asarray(sample(reference.inputs, x)),
        "lam": lam,
        "xi": xi,
        "left": np.asarray(bases[0].columns) * units,
        "right": np.asarray(bases[1].columns) / units,
        "growth": np.array([basis.growth for basis in bases]).T,
        "truth": truth.mantissa * np.exp(truth.exponent),
    }


def _slope(xp, A, state, shape, growth):
    frame = state[:-1].reshape(shape)
    moved = A @ frame
    inside = frame.conj().T @ moved
    return xp.append((moved - frame @ inside).ravel(), xp.trace(inside) - growth)


def _evans(xp, integrate, x, lam, xi, left, right, growth):
    weights, frames, factor = xp.array([1, lam, 1j * xi, -(xi**2)]), [], 1
    for sign, start, columns, rate in ((1, x[0], left, growth[0]), (-1, -x[-1], right, growth[1])):
        frame, triangle = xp.linalg.qr(columns)
        end = integrate(weights, sign, start, xp.append(frame.ravel(), 0), frame.shape, rate)
        frames.append(end[:-1].reshape(frame.shape))
        factor = factor * xp.exp(end[-1]) * xp.diag(triangle).prod()
    return factor * xp.linalg.det(frames[0].T @ frames[1])


def with_scipy(data):
    spline = CubicSpline(data["x"], data["terms"])

    def integrate(weights, sign, start, state, shape, growth):
        def slope(t, state):
            A = np.tensordot(weights, spline(sign * t), 1)
            return _slope(np, A if sign > 0 else A.T, state, shape, growth)

        return solve_ivp(slope, (start, 0), state, "RK45", rtol=1e-8, atol=1e-10).y[:, -1]

    rows = list(zip(*(data[name] for name in ("lam", "xi", "left", "right", "growth"))))
    return lambda: np.array([_evans(np, integrate, data["x"], *row) for row in rows])


def with_diffrax(data):
    x, pieces = data["x"], jnp.asarray(np.moveaxis(CubicSpline(data["x"], data["terms"]).c, 1, 0))

    def integrate(weights, sign, start, state, shape, growth):
        def slope(t, pair, _):
            index = jnp.clip(((sign * t - x[0]) / (x[1] - x[0])).astype(int), 0, len(x) - 2)
            terms = jnp.polyval(pieces[index], sign * t - jnp.asarray(x)[index])
            A = (weights[:, None, None] * terms).sum(0)
            change = _slope(jnp, A if sign > 0 else A.T, pair[0] + 1j * pair[1], shape, growth)
            return jnp.stack([change.real, change.imag])

        control, first = diffrax.PIDController(rtol=1e-8, atol=1e-10), jnp.stack([state.real, state.imag])
        term, solver = diffrax.ODETerm(slope), diffrax.Tsit5()
        end = diffrax.diffeqsolve(
            term, solver, start, 0.0, None, first, stepsize_controller=control, max_steps=10**5
        ).ys[0]
        return end[0] + 1j * end[1]

    batched = jax.jit(jax.vmap(lambda *row: _evans(jnp, integrate, x, *row)))
    return lambda: np.asarray(batched(*(data[name] for name in ("lam", "xi", "left", "right", "growth"))))


def with_stablab(python, checkout):
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder) / "problem.npz", **problem(16))
        command = [python, Path(__file__).with_name("time_stablab.py"), checkout, f"{folder}/problem.npz"]
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    found = json.loads(output.splitlines()[-1])
    return row("the scan against STABLAB (Python)", found["seconds"], error=found["error"])


def main(*stablab):
    rows = [with_stablab(*stablab)] if stablab else []
    for name, baseline, count in (("SciPy's RK45", with_scipy, 16), ("vmap of diffrax's Tsit5", with_diffrax, 128)):
        data = problem(count)
        values, seconds = timed(baseline(data), 2)
        rows.append(row(f"the scan against {name}", seconds / count, error=relative_error(values, data["truth"])))
    print(json.dumps(rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
