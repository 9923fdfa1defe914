"""The Evans function of any system W' = A(x, lam) W, behind the `Analytic` interface."""

import copy
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from ..errors import FrequencyError
from ..linear.catalogue import Layout
from ..linear.coefficients import FAR, Form, Half, survey
from ..linear.given import Given
from ..linear.kato import End
from ..support.tracing import Numbers, detach, is_traced
from .analytic import PLAIN, SHARPEST, Analytic, Request, Values
from .bases import bases_from
from .batching import gather
from .engine import Atlas, Engine, Range
from .matching import Chart, choose_routes

PROBES = 10.0 ** np.array([0, 0.5, 1, 1.5, 2, 3, 4])
"""Real lam at which the splitting is looked for."""
FIRST_PIECES = 8


class GivenEnd(End):
    coefficients: Given
    x: Float[Array, ""]
    sign: Float[Array, ""]
    base: Float[Array, ""]

    def matrix(self, lam: Numbers, xi: Numbers) -> Numbers:
        return self.oriented(self.sign * self.coefficients.at(self.x, lam))

    def waypoint(self, lam: Numbers, xi: Numbers, fraction: float) -> tuple[Numbers, Numbers]:
        return self.base + fraction ** (1 / 3) * (lam - self.base), xi

    def size(self, lam: Numbers, xi: Numbers) -> Numbers:
        return abs(lam) + self.base / 100


def _rates(coefficients: Given, lam: np.ndarray) -> np.ndarray:
    """The eigenvalues at both ends, by falling real part."""
    limits = coefficients.at(np.array([-FAR, FAR]), lam[:, None])
    return -np.sort(-np.linalg.eigvals(np.nan_to_num(limits, posinf=0, neginf=0)).astype(complex))


def _splitting(coefficients: Given) -> tuple[int, float]:
    """The number of growing modes far to the right, and the smallest probe from which on it stays so."""
    rates = _rates(coefficients, PROBES)
    growing = (rates.real > 0).sum(-1)
    clear = (abs(rates.real) > 1e-9 * abs(rates).max(-1, keepdims=True)).all((1, 2)) & (growing[:, 0] == growing[:, 1])
    if not clear.any():
        raise FrequencyError(
            "there is no consistent splitting for real lam from 1 to 10000: the two ends have neutral modes, or "
            f"different numbers of growing ones ({growing[0, 0]} and {growing[0, 1]} at lam = 1), so all these lam lie "
            "in the essential spectrum. Check the signs in the matrix, or use an exponential weight."
        )
    first = last = int(np.flatnonzero(clear)[-1])
    while first and clear[first - 1] and growing[first - 1, 0] == growing[last, 0]:
        first -= 1
    if growing[last, 0] in (0, rates.shape[-1]):
        raise FrequencyError(
            "the splitting is trivial: all modes grow in the same direction at both ends, so no solution decays at "
            "both and there are no eigenvalues. Check the signs in the matrix."
        )
    return int(growing[last, 0]), float(PROBES[first])


def _atlas(degree: int, N: int) -> Atlas:
    mix = np.eye(degree + 1)[..., None, None] * np.ones((N, N))
    form = Form(("given",), tuple((power,) for power in range(degree + 1)), mix, np.zeros((N, N), bool))
    chart = Chart(form, np.zeros((0, 0)), np.zeros(N, bool))
    return Atlas(lambda xi: [(np.arange(len(xi)), chart)], chart, chart, np.array([0.25]))


class General(Analytic):
    seam_may_wind = False

    def __init__(self, coefficients: Given, rtol: float, tabulate: bool, declared: Range) -> None:
        fixed, N = detach(coefficients), coefficients.program.shapes[0][0]
        self.growing, base = _splitting(fixed)
        self.rtol, self.scale, self.is_real = rtol, base, coefficients.is_real
        self.kind = f"a system with {self.growing} growing modes"
        routes, rank = choose_routes(self.growing, N)
        halves: list[Half] = []
        for side, length in zip((-1, 1), abs(np.asarray(fixed.span))):
            edges, sizes = np.linspace(length, 0, FIRST_PIECES + 1), base ** np.arange((coefficients.degree or 0) + 1.0)
            halves.append(survey(fixed, side, edges, sizes, max(rtol, 1e-12)))
        ends: list[Any] = [
            GivenEnd(np.array(route.adjoint), rank, N, coefficients, *np.array([route.side * FAR, route.sign, base]))
            for route in routes
        ]
        atlas = _atlas(coefficients.degree, N) if tabulate and coefficients.degree else None
        layout = Layout(tuple(halves), routes, rank, rtol, base)
        self.engine = Engine(coefficients, layout, bases_from(ends, base, 0)[0], atlas, declared)

    @property
    def inputs(self) -> Any:
        return self.engine.coefficients

    def detached(self) -> "General":
        if not is_traced(self.inputs):
            return self
        other = copy.copy(self)
        other.engine = self.engine.detached()
        return other

    def sharper(self) -> "General | None":
        rtol = max(self.rtol / 1e3, SHARPEST)
        return General(self.inputs, rtol, bool(self.engine.atlas), Range()) if rtol <= self.rtol / 10 else None

    def rescaling(self, lam: np.ndarray, nearby: np.ndarray, xi: np.ndarray) -> Numbers:
        return self.engine.rescaling(lam, nearby, xi)

    def remedy(self, polygon: np.ndarray, xi: np.ndarray, request: Request) -> Request | None:
        return self.engine.bases.remedy(polygon, xi, request._replace(projected=request.projected or (False, False)))

    def out_of_range(self) -> str:
        return f"is outside the declared range, max_lam = {self.engine.declared.lam}."

    def evaluate(self, lam: Numbers, xi: Numbers, request: Request = PLAIN) -> Values:
        values = self.engine.evaluate(lam, xi, request) if len(lam) else gather([])
        if not request.audit:
            return values
        # The product of the gaps changes sign across a thin piece of essential spectrum, and winds around its tip.
        rates = _rates(self.inputs, lam + 1e-7 * self.engine.bases.ends[0].size(lam, xi))
        with np.errstate(divide="ignore"):
            gaps = np.log(rates[..., : self.growing, None] - rates[..., None, self.growing :])
        return values._replace(seam=gaps.sum((2, 3)))
