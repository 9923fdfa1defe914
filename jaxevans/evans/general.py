"""The Evans function of any system W' = A(x, lam) W, behind the `Analytic` interface."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import FrequencyError
from ..subspaces.given import Given
from ..subspaces.given_pencils import pencil_of
from ..subspaces.normalisation import volume_ratio, without_defects
from ..subspaces.problem import choose_orientations
from ..subspaces.solver import Discretisation, Range, Solver
from ..subspaces.survey import FAR, survey
from ..subspaces.values import PLAIN, Lam, Request, Values, Xi
from ..support.tracing import Numbers, detach, eagerly, is_abstract, is_traced, numbers
from .analytic import SHARPEST, Analytic

PROBES = 10.0 ** np.array([0, 0.5, 1, 1.5, 2, 3, 4])
"""Real lam at which the splitting is looked for."""
FIRST_PIECES = 8
SMALLEST_BOX = 0.25
SHORTER = 0.95
"""The error that the ends of the span cause is judged from how far a zero moves if they come in by this factor."""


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


def _discretise(given: Given, growing: int, base: float, rtol: float) -> Discretisation:
    orientations, rank = choose_orientations(growing, given.program.shapes[0][0])
    sizes = base ** np.arange((given.degree or 0) + 1.0)
    surveys = survey(given, [np.linspace(abs(end), 0, FIRST_PIECES + 1) for end in np.asarray(given.span)], sizes, rtol)
    return Discretisation(surveys, orientations, rank, rtol, (1.0, 1.0), sizes, np.array([SMALLEST_BOX]))


class General(Analytic):
    gaps_may_wind = False
    origin_doubt = 1e-5

    def __init__(self, given: Given, rtol: float, method: str, declared: Range) -> None:
        self.growing, base = _splitting(detach(given))
        self.rtol = rtol
        self.scale = base
        self.is_real = given.is_real
        self.unsettled = float(detach(given).unsettled)
        self.kind = f"a system with {self.growing} growing modes"
        discretisation = _discretise(detach(given), self.growing, base, rtol)
        self.solver = Solver(given, pencil_of(given, base), discretisation, method, declared)

    @property
    def inputs(self) -> Any:
        return self.solver.coefficients

    def detached(self) -> "General":
        if not is_traced(self.inputs):
            return self
        other = copy.copy(self)
        other.solver = self.solver.detached()
        return other

    def sharper(self) -> "General | None":
        rtol = max(self.rtol / 1e3, SHARPEST)
        return General(self.inputs, rtol, self.solver.method, Range()) if rtol <= self.rtol / 10 else None

    def rescaling(self, lam: np.ndarray, nearby: np.ndarray, xi: np.ndarray) -> Numbers:
        return volume_ratio(self.solver.problem.ends, lam, nearby, xi)

    def remedy(self, polygon: np.ndarray, xi: np.ndarray, request: Request) -> Request | None:
        request = request._replace(projected=request.projected or (False, False))
        return without_defects(self.solver.problem.ends, polygon, xi, request)

    @cached_property
    def _shorter(self) -> Solver:
        given = detach(self.inputs)
        given = replace(given, span=SHORTER * given.span)
        with eagerly():
            discretisation = _discretise(given, self.growing, self.scale, self.rtol)
            return Solver(given, pencil_of(given, self.scale), discretisation, "riccati", Range())

    def _truncation(self, lam: Lam, xi: Xi, request: Request, values: Values) -> Numbers:
        """The error of the mantissa that comes from taking the matrix as constant beyond the span."""
        if is_abstract(values):
            return self.unsettled * values.size
        here, shorter = detach(values), self._shorter.evaluate(numbers(lam), numbers(xi), request)
        with np.errstate(all="ignore"):
            return np.nan_to_num(abs(shorter.mantissa / shorter.slope * numbers(here.slope) - numbers(here.mantissa)))

    def evaluate(self, lam: Lam, xi: Xi, request: Request = PLAIN) -> Values:
        values = self.solver.evaluate(lam, xi, request)
        if request.slope and self.unsettled > self.rtol / 100:
            values = values._replace(size=values.size + self._truncation(lam, xi, request, values) / self.rtol)
        if not request.on_contour:
            return values
        # The product of the gaps changes sign across a thin piece of essential spectrum, and winds around its tip.
        rates = _rates(self.inputs, np.asarray(lam + 1e-7 * self.solver.pencil.size(lam, xi)))
        with np.errstate(divide="ignore"):
            gaps = np.log(rates[..., : self.growing, None] - rates[..., None, self.growing :])
        return values._replace(log_gaps=gaps.sum((2, 3)))
