"""Continuous orthogonalisation on spline tables, in SciPy and in diffrax: what one would write without jaxevans.

The baselines are given their bases at infinity and their tables for free. Only the integration is timed.
"""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

from jaxevans.evans.analytic import Request
from jaxevans.linear.coefficients import sample

KNOTS = 4001


def problem(D, reference, lam, xi):
    """Plain arrays that state the problem in flux variables at these frequencies, with the true values."""
    engine, n = reference._core.engine, D.shock.left.size
    lengths = D._core.engine.catalogue.tables[0].plan.lengths
    x = np.linspace(-lengths[0], lengths[1], KNOTS)
    bases = engine.bases.at(lam, xi[:, None])
    units = np.where(np.arange(bases[0].columns.shape[1]) < n, (lam + xi)[:, None], 1)[..., None]
    truth = reference._core.evaluate(lam, xi[:, None], Request(projected=(False, False)))
    return {
        "x": x,
        "terms": np.asarray(sample(engine.coefficients, x)),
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
