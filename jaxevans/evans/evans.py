"""`Evans`: the Evans function of a viscous shock."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Complex

from ..equations.linearisation import combine, magnitude, reduced
from ..equations.shock import Shock
from ..errors import ConvergenceError, InputError
from ..linear.coefficients import sample
from ..profiles.profile import Profile
from ..profiles.solve import borrow_profile, solve_profile
from ..support import arguments
from ..support.progress import logger, long_work
from ..support.tracing import Numbers, eagerly, is_abstract, is_traced, namespace, numbers
from .determinant import Determinant
from .engine import Range
from .options import declared_range, tabulates, tolerance
from .transport import along
from .viscous import FORMULATIONS, TINY, Viscous, measure

PROFILE_MARGIN = 1e-2
"""The profile is solved this much more accurately than D, whose error it enters multiplied by the frequency."""


class Evans(Determinant):
    """The Evans function `D(lam, xi)`. Its zeros with Re lam > 0 are the unstable eigenvalues of the shock.

    Args:
        shock: a `Shock`, or a `Profile` of one.
        formulation: "modified_balanced", "balanced", "flux", or "integrated" (xi = 0 only).
        rtol: the error aimed at, relative to the size of D nearby. It sets every mesh and domain.
        method: "tabulated", or "adaptive" for the slower, independent path through diffrax.
        max_lam, max_xi: bounds on |lam| and on the components of xi under `jit` and `vmap`, where their values are
            unknown. Without them such calls take the adaptive path; beyond them they give NaN.
        like: an `Evans` of a nearby shock, with its range declared. Its settings and discretisation are reused, so
            that `shock` may depend on arguments of `jit` or `vmap`. Values are NaN when they no longer fit.
    """

    _core: Viscous

    def __init__(
        self,
        shock: Shock | Profile,
        formulation: str = "modified_balanced",
        rtol: float = 1e-8,
        *,
        method: str = "tabulated",
        max_lam: float | None = None,
        max_xi: float | None = None,
        like: "Evans | None" = None,
    ) -> None:
        if not isinstance(shock, Shock | Profile):
            raise InputError(f"expected a Shock or a Profile, such as je.models.burgers(), not {type(shock).__name__}.")
        formulation = arguments.choice("formulation", formulation, FORMULATIONS)
        rtol, tabulate, declared = tolerance(rtol), tabulates(method), declared_range(max_lam, max_xi)
        with eagerly(shock), long_work():
            if like is not None:
                self._core = _borrowed(shock, like, declared)
                return
            profile = (
                shock if isinstance(shock, Profile) else solve_profile(shock, rtol=max(PROFILE_MARGIN * rtol, 1e-14))
            )
            if numbers(profile.error) > rtol:
                rtol = float(profile.error)
                logger.warning(f"jaxevans: the profile is good to {rtol:.1e} only, so that is the rtol of D.")
            self._core = Viscous(profile, measure(profile, rtol), formulation, tabulate, declared)

    @property
    def profile(self) -> Profile:
        return self._core.profile

    @property
    def shock(self) -> Shock:
        return self._core.profile.shock

    @property
    def formulation(self) -> str:
        return self._core.formulation

    def matrix(self, x: Any, lam: Any, xi: Any = 0.0) -> Complex[Array, "... N N"]:
        """A(x; lam, xi) in W' = A W for this formulation, with W = (f / rho, z). The arguments broadcast."""
        core, x = self._core, arguments.array("x", x)
        lam, xi, shape = core.frequencies(lam, xi)
        try:
            index = np.broadcast_arrays(np.arange(x.size).reshape(x.shape), np.arange(len(lam)).reshape(shape))
        except ValueError as error:
            raise InputError(f"x of shape {x.shape} does not broadcast with frequencies of shape {shape}.") from error
        terms = sample(core.engine.coefficients, x.ravel())
        at, frequency = (part.ravel() for part in index)
        matrices = _matrices(self.formulation, self.shock.left.size, terms[at], lam[frequency], xi[frequency])
        return jax.device_put(matrices.reshape(*index[0].shape, *terms.shape[2:]))

    def along(self, path: Any, xi: Any = 0.0) -> Complex[Array, " m"]:
        """The values at the points of `path`, in bases that follow Kato's equation along the polygon through them.

        The first value is `D(path[0], xi)`. The transport acts in the modified balanced variables.
        """
        return along(self, self._core.engine.bases, self._core.projected, path, xi)

    def polar(self, r: Any, lam: Any, xi: Any = 0.0) -> Complex[Array, "..."]:
        """The balanced function at distance r from the origin in the direction of (lam, xi), also for r = 0."""
        core, r = self._core, arguments.array("r", r)
        if not is_abstract(r) and (numbers(r) < 0).any():
            raise InputError("r is a distance from the origin, so it cannot be negative.")
        lam, xi, shape = core.frequencies(lam, xi)
        xp = namespace(r, lam, xi)
        length = magnitude(xp.column_stack([lam.real, lam.imag, xi]))
        if not is_abstract(length) and not numbers(length).all():
            raise InputError("(lam, xi) gives the direction, so it cannot be zero.")
        radius = xp.maximum(r, TINY * core.scale) / length.reshape(shape)
        xi = radius[..., None] * xi.reshape(*shape, core.transverse)
        balanced = Determinant()
        balanced._core = core.formulated("balanced")
        return balanced(radius * lam.reshape(shape), xi if core.transverse == 2 else xi.sum(-1))

    def __repr__(self) -> str:
        return f"Evans({self.shock!r}, formulation={self.formulation!r}, rtol={self.rtol:g})"


def _borrowed(shock: Shock | Profile, like: Any, declared: Range) -> Viscous:
    if not isinstance(like, Evans) or is_traced(like._core.inputs):
        raise InputError("like must be an Evans that was built outside jit, vmap and grad.")
    reference = like._core
    shock = shock.shock if isinstance(shock, Profile) else shock
    old, new = (source._equations for source in (like.shock, shock))
    if (old.n, old.dim, old.hyperbolic) != (new.n, new.dim, new.hyperbolic):
        raise InputError("like must belong to a system of the same size and dimension as the shock.")
    declared = declared if declared.lam else reference.engine.declared
    tabulate = reference.engine.atlas is not None
    if tabulate and not declared.lam:
        raise InputError("like= needs a fixed range of frequencies: give max_lam, and max_xi if xi is not 0.")
    profile, solved = borrow_profile(shock, reference.profile, reference.rtol)
    core = Viscous(profile, reference.setting, reference.formulation, tabulate, declared, reference)
    core.fits = core.fits & solved
    if not is_abstract(core.fits) and not numbers(core.fits):
        raise ConvergenceError(
            "the discretisation of `like` no longer fits this shock. Build a new reference closer to it."
        )
    return core


def _matrices(formulation: str, n: int, terms: Numbers, lam: Numbers, xi: Numbers) -> Numbers:
    if formulation == "flux":
        return combine(terms, 1.0, lam, 1j * xi, 1j * xi)
    matrix, scales = reduced(terms, n, lam, xi)
    if formulation != "balanced":
        return matrix * scales
    xp = namespace(lam, xi)
    radius = magnitude(xp.column_stack([xi, lam.real, lam.imag]))[:, None, None]
    ratios = xp.where((radius > 0) & (np.arange(matrix.shape[-1]) < n), scales / xp.where(radius > 0, radius, 1), 1)
    return ratios.mT * matrix * scales / ratios
