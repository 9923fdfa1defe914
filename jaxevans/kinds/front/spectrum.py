"""The Evans function of a front or a pulse, behind the `Analytic` interface. It is the flux form."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...equations.dispersion import EndSpectrum, end_spectrum, end_waves, spatial_modes
from ...equations.laws import Frame, at_ends
from ...equations.linearisation import Linearisation
from ...equations.pencils import FluxPencil, flux_monomials
from ...equations.scales import transverse_unit
from ...equations.separate_weights import SeparateWeights
from ...errors import FrequencyError, HypothesisError, InputError
from ...evans.natural_rate import PHASE, change_of_natural_lam
from ...evans.problem import (
    EigenvalueProblem,
    Measurements,
    natural_units,
    of_profile_pytree,
    passes_of,
    survey_along,
    term_sizes,
    wave_measurements,
)
from ...profiles.curves import Curve
from ...profiles.domains import LENIENCY
from ...profiles.narrow import probes_along
from ...profiles.profile import Profile
from ...profiles.steps import with_close_edges
from ...subspaces.normalisation import basis_at
from ...subspaces.problem import choose_orientations
from ...subspaces.solver import Discretisation, Range, Solver
from ...subspaces.survey import FAR, Survey, sample, survey
from ...subspaces.values import Lam, Request, Values, Xi
from ...support.tracing import Numbers, array_module, detach, is_abstract, is_traced, numbers
from .weights import may_keep_translation

REACH = 0.1
"""D is continued into the essential spectrum by this fraction of the natural size of lam."""
NEUTRAL = 1e-13
"""A mode whose rate in x has a real part below this share of the largest rate neither grows nor decays."""
ONLY_OFF_AXIS = (
    "at xi = 0 these equations have a mode that neither grows nor decays, whatever lam is, so there is no Evans "
    "function there. Give a xi that is not 0, or state the problem in one dimension without that mode."
)


def _base(scale: float, spectrum: EndSpectrum) -> float:
    return array_module(scale).maximum(scale, 2 * spectrum.edge)


def _splitting(limits: np.ndarray, lam: float, other_xi: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The number of growing modes at each end; and the other xi, if it had to be counted there.

    A constraint such as v_x = u_y has a mode that is constant at xi = 0, whatever lam is, and that decays for xi != 0.
    """
    weights = flux_monomials(np.full(2, lam + 0j), np.stack([0 * other_xi, other_xi]))
    on_axis, off_axis = np.linalg.eigvals(np.einsum("ft,mtij->fmij", weights, limits))
    is_neutral = [(abs(own.real) <= NEUTRAL * abs(own).max(1, keepdims=True)).any() for own in (on_axis, off_axis)]
    if is_neutral[0] and not is_neutral[1]:
        return (off_axis.real > 0).sum(1), other_xi
    return (on_axis.real > 0).sum(1), None


def _survey(profile: Profile, linearisation: Linearisation, sizes: np.ndarray, rtol: float) -> tuple[Survey, ...]:
    """Separate weights magnify the kinks between the intervals of the profile, and A settles only beyond its mesh."""
    curve, weight = linearisation.curve, linearisation.equations.weight
    assert isinstance(curve, Curve)
    if not isinstance(weight, SeparateWeights):
        return survey_along(profile, linearisation, sizes, rtol)
    halves = []
    for side, sign in enumerate((-1, 1)):
        distances = np.sort(sign * curve.edges[sign * curve.edges >= 0])
        along_the_tail = np.log(LENIENCY) / curve.rates[side] * (side == profile.unknowns.steep)
        end = max(distances[-1] + along_the_tail, weight.settling_distance(side))
        beyond = np.geomspace(distances[-1], end, 1 + int(np.ceil(np.log2(end / distances[-1]))))[1:]
        halves.append(np.append(distances, beyond)[::-1])
    halves = with_close_edges(halves, profile.close_edges, linearisation.passes)
    return survey(linearisation, halves, sizes, rtol, probes_along(linearisation.equations, curve))


def _measure(profile: Profile, rtol: float, frame: Frame | None = None) -> Measurements:
    """The natural lam is the size of the rates of plane waves that are as long as the profile's slower tail."""
    equations, curve = detach((profile.shock.equations.moved(frame=frame), profile.curve))
    n = equations.n
    r = equations.hyperbolic
    transverse = equations.dim - 1
    waves = end_waves(equations)
    spectrum = end_spectrum(waves)
    lengths = []
    for side, sign in ((0, 1), (1, -1)):
        rates = spatial_modes(at_ends(equations).at(side), r).rates
        lengths.append(1 / abs(rates[sign * rates.real > 0]).min())
    k = np.outer(1 / np.array(lengths), np.eye(equations.dim)[0]) * PHASE
    sizes = abs(waves.rates(np.arange(2), k))
    scale = float(np.exp(np.log(np.maximum(sizes, 1e-6 * sizes.max())).mean(1)).min())
    wave_number = transverse_unit(equations) / max(lengths)

    limits = Linearisation(equations, curve).limits()
    growing, base_xi = _splitting(limits, _base(scale, spectrum), wave_number * np.array([0.8, 0.6])[:transverse])
    if growing[0] != growing[1] or growing[0] in (0, 2 * n - r):
        raise HypothesisError(
            f"there is no consistent splitting for large lam: {growing[0]} of the {2 * n - r} modes grow on the left "
            f"and {growing[1]} on the right, so the equations are ill-posed. Check the signs in `viscosity`"
            + ("." if equations.weight is None else ", and the size of the weight.")
        )
    orientations, rank = choose_orientations(int(growing[0]), 2 * n - r)
    sizes = term_sizes(scale, wave_number, transverse)
    units = natural_units(limits, sizes, np.ones(2 * n - r), frame)
    coefficients = Linearisation(equations, curve, units=units, passes=passes_of(profile))
    surveys = _survey(profile, coefficients, sizes, rtol)
    smallest_box = np.array([scale, *[wave_number] * transverse]) / 2
    return wave_measurements(
        discretisation=Discretisation(surveys, orientations, rank, rtol, (1.0, 1.0), sizes, smallest_box),
        scale=scale,
        wave_number=wave_number,
        frame=frame,
        units=units,
        spectrum=spectrum,
        base_xi=base_xi,
        passes=coefficients.passes,
    )


@of_profile_pytree
class FrontEigenvalueProblem(EigenvalueProblem):
    measure = staticmethod(_measure)
    pencil: FluxPencil

    @property
    def spectrum(self) -> EndSpectrum:
        assert self.setting.spectrum is not None
        return self.setting.spectrum

    def _pencil(self) -> FluxPencil:
        xp = array_module(self.scale)
        numbers = _base(self.scale, self.spectrum), xp.minimum(self.spectrum.edge, 0.0), self.setting.speed_unit
        base, edge, speed = map(xp.array, numbers)
        base_xi = np.zeros(self.transverse) if self.setting.base_xi is None else self.setting.base_xi
        return FluxPencil(base, edge, speed, base_xi, self.transverse)

    def _solver(self, linearisation: Linearisation, method: str, declared: Range) -> Solver:
        pencil = self.pencil
        follows_the_wave = not self.is_borrowed and linearisation.equations.weight is None
        if follows_the_wave and is_traced(linearisation.equations) and pencil.base == self.scale:
            limits = sample(linearisation, np.array([-FAR, FAR]))
            pencil = replace(pencil, base=pencil.base + change_of_natural_lam(limits, self.scale))
        return Solver(linearisation, pencil, self.setting.discretisation, method, declared, self.is_borrowed)

    def _prepare(self) -> None:
        if self.formulation in ("balanced", "integrated"):
            raise InputError(f"the {self.formulation} form is for shocks. A wave has only the flux form: leave it out.")
        self.formulation = "flux"
        self.kind = f"a wave with {self.setting.discretisation.rank} decaying modes"
        self.origin_order = (self.profile.symmetries + self.profile.chains) * self.profile.has_symmetries
        if self.setting.base_xi is not None:
            self.origin_order = 0
            self.is_real = False  # its bases start at a complex frequency

    def wave_numbers(self, xi: Any) -> Numbers:
        xi = super().wave_numbers(xi)
        if self.setting.base_xi is not None and not is_abstract(xi) and not numbers(xi).any(-1).all():
            raise FrequencyError(ONLY_OFF_AXIS)
        return xi

    def _outside(self, lam: Lam, xi: Xi) -> Numbers:
        """Further left, D is the Evans function only where the modes that it continues are still those that decay."""
        is_far = lam.real < self.pencil.edge - REACH * self.scale
        if is_abstract(is_far, xi) or not is_far.any():
            return is_far
        far = lam[is_far], xi[is_far]
        is_astray = np.zeros(len(far[0]), bool)
        for end in self.solver.detached().problem.ends:
            rates = np.linalg.eigvals(end.matrices(end.limit, *far).dense()[:, 0])
            growth = np.where(rates.real > 0, rates, 0).sum(1)
            is_astray |= (rates.real > 0).sum(1) != end.rank
            is_astray |= ~(abs(basis_at(end, *far).growth - growth) < 1e-6 * abs(rates).max(1))
        is_far[is_far] = is_astray
        return is_far

    def _inside(self, lam: Lam, xi: Xi, request: Request) -> Values:
        return self.solver.evaluate(lam, xi, self._completed(request))

    def out_of_range(self) -> str:
        return (
            f"lies too deep in or behind the essential spectrum, across which D is continued "
            f"only to Re lam = {self.pencil.edge - REACH * self.scale:.3g}. Move it to the right."
        )

    def is_branch_point(self, lam: complex, xi: np.ndarray) -> bool:
        return self.solver.modes_merge_at(lam, xi)

    @property
    def leaves_out_origin(self) -> bool:
        """In its weighted space, a front at the spreading speed has no zero there, but a branch point.

        One that is nearly pushed has a zero so near the origin that no contour could pass between them.
        """
        if self.profile.has_symmetries or self.setting.base_xi is not None:
            return self.origin_order > 0
        return bool(self.spectrum.edge > -1e-6 * self.scale) or may_keep_translation(self.profile)
