"""`solve_profile`: validation, the search, the checks along the profile, and the implicit derivative."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..equations.hypotheses import check_structure
from ..equations.laws import Equations, Local, local
from ..equations.shock import Shock
from ..equations.system import names_of
from ..equations.wave import Wave
from ..errors import InputError, ProfileError
from ..support import arguments
from ..support.nodes import interpolation
from ..support.progress import long_work, report
from ..support.tracing import Numbers, detach, eagerly, first_order_only, is_traced
from .collocation import NODES, factorise, step_with_derivative
from .guesses import Samples, from_user
from .narrow import missed_edges, with_edges
from .nearby import from_memory, memory_of, remember
from .nearest import nearest_profile
from .profile import Curve, Profile
from .refinement import METHODS, Solution, refine
from .rest_points import component_scales, rest_points
from .search import check_dimensions, search, transplanted
from .undercompressive import check_gap, solve_free
from .waves.solve import solve_wave

SOLVES_THE_EQUATION = 1e-7
"""The residual below which a guess cannot be blamed for being rough."""


def solve_profile(
    shock: Shock | Wave | Profile,
    guess: Any = None,
    *,
    rtol: float = 1e-10,
    phase: Mapping[int, float] | None = None,
    free: str | None = None,
    method: str = "collocation",
) -> Profile:
    """The profile of a shock or a wave. It is differentiable in everything that they depend on.

    Args:
        shock: a `Shock` or a `Wave`. A `Profile` is solved again, starting from itself.
        guess: a nearby `Profile`, a function of x, or samples `(x, U)`. It is only a start: the result is the
            profile nearest to it, to `rtol`, and `guess_residual` says how well the guess did. A pulse needs one.
        rtol: the error allowed, relative to each component's range.
        phase: values at x = 0, as `{index or name: value}`. One fixes the translate, and an overcompressive shock takes
            as many as its family has parameters. By default, components lie midway between their end values.
        free: "speed", or the name of an entry of `params`, to solve for along with the profile. An undercompressive
            shock needs that, and so does a wave whose speed is unknown.
        method: "collocation", or for a shock "shooting", which is slower and serves as an independent check.

    Returns:
        The `Profile`. Its `shock` holds the solved value of `free`.

    Raises:
        ProfileError: if none exists or none is found. The message lists what was tried.

    Example:
        >>> import jaxevans as je
        >>> profile = je.solve_profile(je.models.burgers(), phase={"u": 0.5})
        >>> print(f"{profile(0.0)[0]:.8f}")
        0.50000000
    """
    if isinstance(shock, Profile):
        guess = shock if guess is None else guess
        shock = shock.shock
    arguments.instance(shock, Shock | Wave, "a Shock or a Wave, such as je.models.burgers()")
    rtol = float(arguments.between("rtol", rtol, 1e-14, 1e-2, closed=True))
    arguments.choice("method", method, METHODS)
    pinned = _phase(phase, names_of(shock.system, shock.left.size))
    with eagerly(shock, pinned), long_work():
        if isinstance(shock, Wave):
            if method != "collocation":
                raise InputError('method="shooting" is for shocks. Leave it out for a wave.')
            report("solving for the profile")
            return solve_wave(shock, guess, pinned, free, rtol)
        equations = detach(shock.equations)
        ends = rest_points(equations)
        check_dimensions(equations, ends)
        values = {component: float(value) for component, value in detach(pinned).items()}
        report("solving for the profile")
        continued = from_memory(equations, ends, values, rtol) if guess is None and method == "collocation" else None
        if guess is None:
            solution = continued or search(equations, ends, values, rtol, method)
            guess_residual = None
        else:
            solution, guess_residual = _from_guess(equations, guess, values, rtol, method)
        if len(edges := missed_edges(equations, solution.curve, rtol)):
            finer = refine(equations, ends, with_edges(solution.curve, edges), solution.pins, rtol, method=method)
            solution = finer._replace(others=solution.others)
        if free is not None:
            shock, solution = solve_free(shock, free, solution, values, rtol, method)
            equations = detach(shock.equations)
        check_gap(solution, rtol)
        residual = _check_along(equations, solution.curve)
        remember(equations, solution.curve, is_continued=continued is not None)
        curve = solution.curve
        conditions = solution.conditions
        if is_traced(shock, pinned):
            curve = _differentiable(shock.equations, solution, pinned)
        others = tuple(_other_profiles(detach(shock), solution)) if solution.others else ()
        return Profile(shock, residual, solution.error, guess_residual, curve, conditions, others)


def _other_profiles(shock: Shock, solution: Solution) -> Iterator[Profile]:
    for other in solution.others:
        # An orbit along which a hypothesis fails is no profile.
        with suppress(InputError):
            yield Profile(
                shock, _check_along(shock.equations, other.curve), other.error, None, other.curve, other.conditions
            )


def _phase(phase: Any, names: tuple[str, ...]) -> dict[int, Numbers]:
    if not isinstance(phase, Mapping | None):
        raise InputError("phase must map components to their values at x = 0, such as {1: 0.5}.")
    pinned = {}
    for key, value in (phase or {}).items():
        index = names.index(arguments.choice("component", key, names)) if isinstance(key, str) else key
        pinned[arguments.integer("a phase component", index, 0, len(names) - 1)] = arguments.scalar("a phase", value)
    return pinned


def _from_guess(
    equations: Equations, guess: Any, phase: dict[int, float], rtol: float, method: str
) -> tuple[Solution, float]:
    ends = rest_points(equations)
    if isinstance(guess, Profile) and guess.shock.left.size != equations.n:
        raise InputError(f"the guess has {guess.shock.left.size} components, but the shock has {equations.n}.")
    if isinstance(guess, Profile):
        curve = jax.tree.map(np.asarray, detach(guess.curve))
        only_U = replace(curve, nodes=curve.nodes[..., : equations.n], ends=curve.ends[:, : equations.n])
        samples = transplanted(only_U, ends)
    else:
        samples = from_user(guess, equations.n, (ends[0].slowest, ends[1].slowest))
    residual = _sampled_residual(equations, samples)
    try:
        return nearest_profile(equations, ends, samples, phase, rtol, method), residual
    except ProfileError as error:
        advice = "Check that it runs from the left state to the right, or leave it out."
        if residual < SOLVES_THE_EQUATION:
            advice = (
                "It does solve the equation. So unless it runs between other states, the profile is too sensitive to "
                "be computed, as it is near a fold or a bifurcation of profiles. Move a parameter."
            )
        raise ProfileError(
            f"the guess, whose residual is {residual:.1e}, leads to no profile: {error}. {advice}"
        ) from error


def _residual(equations: Equations, U: np.ndarray, laws: Local, slopes: np.ndarray) -> float:
    """The largest defect of B^11 U' = f^1(U) - f^1(U_-), with each row measured against the change of its terms."""
    scales = component_scales(equations, U)
    defect = (laws.viscosity[:, 0, 0] @ slopes[..., None])[..., 0] - laws.excess
    sizes = np.abs(laws.A[:, 0]) @ scales[..., None]
    return float(np.abs(defect / sizes[..., 0].max(0)).max())


def _sampled_residual(equations: Equations, samples: Samples) -> float:
    from scipy.interpolate import make_interp_spline

    spline = make_interp_spline(samples.x, samples.U, k=7 if len(samples.x) > 20 else 3)
    return _residual(equations, samples.U, local(equations, samples.U), spline(samples.x, 1))


def _check_along(equations: Equations, curve: Curve) -> float:
    """Check the hypotheses along the profile, and return its residual."""
    t = np.array([0.0, 0.25, 0.5, 0.75])  # neither nodes nor Gauss points, but for the edges
    nodes = np.asarray(curve.nodes)
    edges = np.asarray(curve.edges)
    U = (interpolation(NODES, t) @ nodes).reshape(-1, equations.n)
    slopes = interpolation(NODES, t, 1) @ (nodes - nodes[:, :1]) / np.diff(edges)[:, None, None]
    x = (edges[:-1, None] + np.diff(edges)[:, None] * t).ravel()
    laws = local(equations, U)
    check_structure(laws, equations.hyperbolic, lambda i: f"along the profile, near x = {x[i]:.3g}", connected=True)
    return _residual(equations, U, laws, slopes.reshape(U.shape))


def _differentiable(equations: Equations, solution: Solution, pinned: dict[int, Numbers]) -> Curve:
    """The same curve, carrying the derivative of one Newton step, which at a solution is the implicit derivative."""
    curve = solution.curve
    conditions = solution.conditions
    if is_traced(pinned):
        offsets = [pinned.get(pin.component, pin.value or 0.0) for pin in solution.pins]
        conditions = conditions._replace(
            offset=jnp.asarray(conditions.offset).at[-len(offsets) :].set(jnp.stack(offsets))
        )
    factors = factorise(equations, curve.edges, curve.nodes, conditions)
    memory_of(curve).factors = factors
    nodes, ends, _ = step_with_derivative(equations, curve.edges, curve.nodes, conditions, factors)
    return Curve(curve.edges, first_order_only(nodes), ends, curve.rates)
