"""`Evans`: the Evans function of a viscous shock or a wave."""

import math
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Complex

from ..equations.added_modes import with_rate_of
from ..equations.laws import Frame
from ..equations.planar import Planar
from ..errors import ConvergenceError, FrequencyError, InputError
from ..profiles.borrowing import borrow_profile
from ..profiles.profile import Profile, Subject, pattern_of, with_weight
from ..profiles.solve import solve_profile
from ..subspaces.balancing import rescale
from ..subspaces.solver import Range
from ..subspaces.survey import sample
from ..support import arguments
from ..support.progress import logger, long_work
from ..support.tracing import eagerly, frozen, is_abstract, is_traced, numbers
from .analytic import declared_range, joint_shape, method_name, tolerance
from .determinant import Determinant
from .problem import FORMULATIONS, EigenvalueProblem, weighted
from .transport import kato_factors

DEFAULT_RTOL = 1e-8
"""Of an Evans function, unless the user gives another."""
NO_RANGE = Range()
MAX_ENTRIES = 100_000_000
"""Of the result of `Evans.matrix`. They take 1.6 GB."""
PROFILE_MARGIN = 1e-2
"""The profile is solved this much more accurately than D, whose error it enters multiplied by the frequency."""


class Evans(Determinant):
    """The Evans function `D(lam, xi)` of a shock or a wave. Its zeros with Re lam > 0 are the unstable eigenvalues.

    A perturbation grows like exp(lam t), and has the wave number xi along the front.

    Args:
        shock: a `Shock`, a `Wave`, a `PeriodicWave`, or a `Profile` of one.
        formulation: "modified_balanced", "balanced", "flux", or "integrated" (xi = 0 only). They differ at the origin
            alone. A wave always has the flux form.
        rtol: the error aimed at, relative to the size of D nearby. It sets every mesh and domain.
        method: "tabulated" is fastest for large batches of moderate frequencies. "riccati" costs the same however
            stiff the problem is. "auto" chooses between those two. "adaptive" is the independent check, by diffrax.
        max_lam: a bound on |lam|. A jitted program for a GPU can use tables and the CUDA kernels only with it, and
            then gives NaN beyond it. A CPU needs none.
        max_xi: likewise, a bound on the components of xi.
        like: an `Evans` of a nearby shock or wave. Its discretisation is reused, so that `shock` may depend on
            arguments of `jit` or `vmap`. Values are NaN when that no longer fits. What was `free` in its profile is
            solved for again, and options left at their defaults take its values.
        floquet: for a wave train, the exponent mu: perturbations are exp(i mu x) times a periodic function. It is 0 by
            default. An array broadcasts with the frequencies, and a tracer of `grad`, `jit` or `vmap` serves too.
        weight: for a front or a pulse, a pair (left, right): perturbations are measured times exp(weight x), with the
            one for x < 0 and the other for x > 0. "auto" takes those that move the essential spectrum furthest left.
            A dict such as {"u": (0, 1)} gives a pair for each unknown, and 0 to those that it leaves out.

    Returns:
        The function. Its normalisation is arbitrary, so only its zeros have a meaning of their own. It is a pytree,
        so it can be an argument of a jitted function.

    Example:
        >>> import jaxevans as je
        >>> D = je.Evans(je.models.burgers(dim=2))
        >>> print(je.count_zeros(D, je.Semicircle(5), xi=0.3).count)
        0
    """

    core: EigenvalueProblem

    def __init__(
        self,
        shock: Subject,
        formulation: str = "modified_balanced",
        rtol: float = DEFAULT_RTOL,
        *,
        method: str = "auto",
        max_lam: float | None = None,
        max_xi: float | None = None,
        like: "Evans | None" = None,
        floquet: Any = None,
        weight: Any = None,
    ) -> None:
        _check_type(shock)
        formulation = arguments.choice("formulation", formulation, FORMULATIONS)
        rtol = tolerance(rtol)
        method = method_name(method)
        declared = declared_range(max_lam, max_xi)
        if floquet is not None:
            pattern_of(shock).equations.geometry.eigenvalue_problem.require_floquet()
        with eagerly(shock, like.core.inputs if isinstance(like, Evans) else None), long_work():
            if like is None:
                profile, rtol = profile_for(shock, rtol)
                profile, rtol = profile_for(weighted(profile, weight), rtol)
                problem = eigenvalue_problem(profile, rtol, None, formulation, method, declared)
            elif weight is not None:
                raise InputError("with `like`, the weight is that of the reference. Give it there.")
            else:
                problem = _borrowed(shock, like, formulation, rtol, method, declared)
        self.core = problem.with_floquet(floquet, like.core if like else None)

    @property
    def profile(self) -> Profile:
        """The `Profile` about which the equations are linearised."""
        profile = self.core.profile
        return profile if self.weight is None else with_weight(profile, None)

    @property
    def weight(self) -> tuple[float, float] | dict[str, tuple[float, float]] | None:
        """The weights on the left and on the right, or None. If the unknowns differ in them, a dict by name."""
        return self.core.users_weight

    @property
    def shock(self) -> Planar:
        """The `Shock`, `Wave` or `PeriodicWave` of that profile."""
        return self.profile.shock

    @property
    def formulation(self) -> str:
        """The name of the formulation."""
        return self.core.formulation

    def matrix(self, x: Any, lam: Any, xi: Any = 0.0) -> Complex[Array, "... N N"]:
        """The matrix A of the eigenvalue problem W' = A W, in this formulation.

        Args:
            x: places across the front.
            lam: growth rates.
            xi: wave numbers along the front. All three broadcast.

        Returns:
            A(x; lam, xi), of shape (..., N, N) with N = 2 n - r. The manual's page on the method defines W.

        Example:
            >>> import jaxevans as je
            >>> je.Evans(je.models.burgers()).matrix([-1.0, 0.0, 1.0], 0.5).shape
            (3, 2, 2)
        """
        problem = self.core
        x = arguments.array("x", x)
        lam, xi, shape = problem.frequencies(lam, xi)
        entries = math.prod(joint_shape("x", x, shape)) * problem.solver.problem.ends[0].order ** 2
        if entries > MAX_ENTRIES:
            raise FrequencyError(f"{entries:,} entries of A are beyond the limit of {MAX_ENTRIES:,} a call. Split x.")
        index = np.broadcast_arrays(np.arange(x.size).reshape(x.shape), np.arange(len(lam)).reshape(shape))
        terms = sample(problem.linearisation, x.ravel() - problem.x_origin)
        if problem.setting.units is not None:
            terms = rescale(terms, 1 / problem.setting.units)
        at, frequency = (part.ravel() for part in index)
        matrices = problem.matrices(terms[at], lam[frequency], xi[frequency, : problem.transverse])
        return jax.device_put(matrices.reshape(*index[0].shape, *terms.shape[2:]))

    def along(self, path: Any, xi: Any = 0.0) -> Complex[Array, " m"]:
        """Values along a path, in bases that follow Kato's equation from each point to the next, as STABLAB's do.

        Args:
            path: a one-dimensional array of lam. The bases are carried along the polygon through these points, in
                the modified balanced variables.
            xi: one wave number.

        Returns:
            One value for each point. The first is `D(path[0], xi)`.

        Example:
            >>> import numpy as np
            >>> import jaxevans as je
            >>> D = je.Evans(je.models.burgers())
            >>> values = D.along([1.0, 1 + 0.5j, 1 + 1j])
            >>> np.allclose(values[0], D(1.0))
            True
        """
        problem = self.core
        if is_traced(path, xi, problem.inputs):
            raise InputError(
                "along() adapts to the path, so it cannot be traced. Call D itself under jit, vmap or grad."
            )
        lam, _, shape = problem.frequencies(path, xi)
        wave = problem.wave_numbers(xi)
        if len(shape) != 1 or wave.ndim != 1:
            raise InputError("along() takes a one-dimensional array of lam and a single xi.")
        values = np.asarray(self(path, xi))
        ends = problem.solver.problem.ends
        factors = kato_factors(ends, problem.projected, lam, problem.solver_xi(wave), problem.rtol)
        return jax.device_put(values * factors)

    def polar(self, r: Any, lam: Any, xi: Any = 0.0) -> Complex[Array, "..."]:
        """The balanced Evans function of a shock, in polar coordinates about lam = xi = 0.

        Args:
            r: distances from the origin. At 0 the value is the limit along the direction.
            lam: with `xi`, the direction. Its length does not matter.
            xi: all three arguments broadcast.

        Returns:
            The complex values.

        Example:
            >>> import numpy as np
            >>> import jaxevans as je
            >>> D = je.Evans(je.models.burgers(dim=2))
            >>> np.allclose(D.polar(0.0, 1.0, 1.0), D.polar(1e-7, 2.0, 2.0))
            True
        """
        return self.core.polar(arguments.array("r", r), lam, xi)

    def __repr__(self) -> str:
        options = self.core.options_in_words()
        return f"Evans({self.shock!r}, formulation={self.formulation!r}, rtol={self.rtol:g}{options})"


def eigenvalue_problem(
    profile: Profile,
    rtol: float,
    frame: Frame | None,
    formulation: str = "modified_balanced",
    method: str = "auto",
    declared: Range = NO_RANGE,
) -> EigenvalueProblem:
    problem_type = profile.geometry.eigenvalue_problem
    return problem_type(profile, problem_type.measure(profile, rtol, frame), formulation, method, declared)


def _check_type(shock: Any) -> None:
    arguments.instance(shock, Subject, "a Shock, a Wave or a Profile, such as je.models.burgers()")


def profile_for(shock: Subject, rtol: float) -> tuple[Profile, float]:
    """The profile of an Evans function with this rtol, and the rtol that it allows."""
    _check_type(shock)
    profile = shock if isinstance(shock, Profile) else solve_profile(shock, rtol=max(PROFILE_MARGIN * rtol, 1e-14))
    if numbers(profile.error) > rtol:
        rtol = float(profile.error)
        logger.warning(f"jaxevans: the profile is good to {rtol:.1e} only, so that is the rtol of D.")
    return profile, rtol


def _borrowed(
    shock: Subject, like: Any, formulation: str, rtol: float, method: str, declared: Range
) -> EigenvalueProblem:
    """An option that is left at its default takes the reference's value."""
    arguments.instance(like, Evans, "an Evans for `like`")
    reference = frozen(like.core) if is_traced(like.core.inputs) else like.core
    shock = pattern_of(shock)
    if type(shock) is not type(like.shock):
        raise InputError(f"like belongs to a {type(like.shock).__name__}, so it cannot serve a {type(shock).__name__}.")
    old, new = (source.equations for source in (like.shock, shock))
    if (old.n, old.dim, old.hyperbolic) != (new.n, new.dim, new.hyperbolic):
        raise InputError("like must belong to a system of the same size and dimension as the shock.")
    if rtol != DEFAULT_RTOL and rtol < reference.rtol:
        raise InputError(f"like has rtol = {reference.rtol:g}, so it cannot give {rtol:g}. Build it with that rtol.")
    formulation = reference.formulation if formulation == "modified_balanced" else formulation
    method = reference.solver.method if method == "auto" else method
    declared = declared if declared.lam else reference.solver.declared
    profile, solved = borrow_profile(with_rate_of(shock, like.shock), reference.profile, reference.rtol)
    if (weight := reference.profile.shock.equations.weight) is not None:
        profile = with_weight(profile, weight, reference.profile.has_symmetries)
    problem = type(reference)(profile, reference.setting, formulation, method, declared, reference)
    problem.fits = problem.solver.fits() & solved
    if not is_abstract(problem.fits) and not numbers(problem.fits):
        raise ConvergenceError(
            "the discretisation of `like` no longer fits this shock. Build a new reference closer to it."
        )
    return problem
