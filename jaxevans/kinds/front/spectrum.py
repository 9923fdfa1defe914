"""The Evans function of a front or a pulse, behind the `Analytic` interface. It is the flux form."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...equations.dispersion import Dispersion, EndSpectrum, end_spectrum, end_waves, spatial_modes
from ...equations.frames import transverse_unit
from ...equations.laws import Equations, at_ends
from ...equations.linearisation import Linearisation
from ...equations.pencils import FluxPencil, flux_monomials
from ...equations.separate_weights import SeparateWeights
from ...errors import FrequencyError, HypothesisError
from ...evans.measuring import ModeCount, NaturalScales, Surveyor
from ...evans.natural_rate import PHASE, change_of_natural_lam, mean_size
from ...evans.problem import EigenvalueProblem, problem_pytree
from ...profiles.memory import Remembered
from ...profiles.profile import Profile
from ...subspaces.normalisation import basis_at
from ...subspaces.problem import End
from ...subspaces.survey import FAR, sample
from ...subspaces.values import Lam, Xi
from ...support.tracing import Numbers, array_module, is_abstract, is_traced, numbers
from .steep import LENIENCY
from .tails import steep_side
from .weights import FrontWeighing, Pair, may_keep_translation, users_weight

REACH = 0.1
"""D is continued into the essential spectrum by this fraction of the natural size of lam."""
NEUTRAL_MODE = 1e-13
"""A mode whose rate in x has a real part below this share of the largest rate neither grows nor decays."""
GROWTH_TOLERANCE = 1e-6
"""Two sums of rates in x belong to the same modes if they differ by less than this share of the largest rate."""
NEAR_THE_AXIS = 1e-6
"""Essential spectrum within this share of the natural lam of the imaginary axis touches it."""
OBLIQUE = np.array([0.8, 0.6])
"""A direction of xi that is special to no equations."""
ONLY_OFF_AXIS = (
    "at xi = 0 these equations have a mode that neither grows nor decays, whatever lam is, so there is no Evans "
    "function there. Give a xi that is not 0, or state the problem in one dimension without that mode."
)


def _base(scale: float, spectrum: EndSpectrum) -> float:
    return array_module(scale).maximum(scale, 2 * spectrum.edge)


def _has_neutral_mode(rates: np.ndarray) -> bool:
    """Each row holds the rates in x of one end."""
    return bool((abs(rates.real) <= NEUTRAL_MODE * abs(rates).max(1, keepdims=True)).any())


class FrontSurveyor(Surveyor):
    @cached_property
    def end_waves(self) -> Dispersion:
        return end_waves(self.equations)

    @cached_property
    def end_spectrum(self) -> EndSpectrum:
        return end_spectrum(self.end_waves)

    def natural_length(self, side: int) -> float:
        """That over which the slowest mode of that end state decays."""
        rates = spatial_modes(at_ends(self.equations).at(side), self.equations.hyperbolic).rates
        decays = (1 - 2 * side) * rates.real > 0
        return 1 / abs(rates[decays]).min()

    def natural_lam(self, k: np.ndarray) -> float:
        """The size of the rates of plane waves with these wave numbers on the two end states, where it is smaller."""
        wave_vectors = np.outer(k, np.eye(self.equations.dim)[0]) * PHASE
        return float(mean_size(self.end_waves.rates(np.arange(2), wave_vectors), axis=1).min())

    def natural_scales(self) -> NaturalScales:
        """Those of plane waves that are as long as the profile's tails."""
        lengths = np.array([self.natural_length(side) for side in (0, 1)])
        return NaturalScales.with_one_speed(
            self.natural_lam(1 / lengths), transverse_unit(self.equations) / lengths.max()
        )

    def growing_modes(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Their number on each end state; and the xi at which they were counted, if that could not be 0.

        A constraint such as v_x = u_y has a mode that is constant at xi = 0, whatever lam is, and decays for xi != 0.
        """
        lam = _base(self.scales.lam, self.end_spectrum)
        other_xi = self.scales.xi * OBLIQUE[: self.transverse]
        weights = flux_monomials(np.full(2, lam + 0j), np.stack([0 * other_xi, other_xi]))
        on_axis, off_axis = np.linalg.eigvals(np.einsum("ft,mtij->fmij", weights, self.typical_terms))
        if _has_neutral_mode(on_axis) and not _has_neutral_mode(off_axis):
            return (off_axis.real > 0).sum(1), other_xi
        return (on_axis.real > 0).sum(1), None

    def count_modes(self) -> ModeCount:
        (on_the_left, on_the_right), base_xi = self.growing_modes()
        order = self.typical_terms.shape[-1]
        if on_the_left != on_the_right or on_the_left in (0, order):
            raise HypothesisError(
                f"there is no consistent splitting for large lam: {on_the_left} of the {order} modes grow on the left "
                f"and {on_the_right} on the right, so the equations are ill-posed. Check the signs in `viscosity`"
                + ("." if self.equations.weight is None else ", and the size of the weight.")
            )
        return ModeCount(int(on_the_left), order, base_xi)

    @cached_property
    def memory(self) -> Remembered:
        return Remembered() if isinstance(self.equations.weight, SeparateWeights) else super().memory

    def beyond_the_mesh(self, side: int) -> float:
        """The mesh ends early on the side where a front is steep."""
        return np.log(LENIENCY) / self.curve.rates[side] if side == steep_side(self.profile) else 0.0

    def first_edges(self, side: int) -> np.ndarray:
        """Separate weights magnify the kinks between the intervals of the mesh, and A settles only beyond it."""
        weight = self.equations.weight
        if not isinstance(weight, SeparateWeights):
            return super().first_edges(side)
        distances = self.mesh_distances(side)
        end = max(distances[0] + self.beyond_the_mesh(side), weight.settling_distance(side))
        doublings = int(np.ceil(np.log2(end / distances[0])))
        beyond = np.geomspace(distances[0], end, 1 + doublings)[1:]
        return self.with_close_edges(np.concatenate([beyond[::-1], distances, [0]]), side)


def _is_astray(end: End, lam: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """At which frequencies the modes that this end continues are no longer those that decay."""
    rates = np.linalg.eigvals(end.matrices(end.limit, lam, xi).dense()[:, 0])
    is_growing = rates.real > 0
    misfit = abs(basis_at(end, lam, xi).growth - np.where(is_growing, rates, 0).sum(1))
    are_the_same = (is_growing.sum(1) == end.rank) & (misfit < GROWTH_TOLERANCE * abs(rates).max(1))
    return ~are_the_same


@problem_pytree()
class FrontEigenvalueProblem(EigenvalueProblem):
    surveyor = FrontSurveyor
    pencil: FluxPencil

    @property
    def spectrum(self) -> EndSpectrum:
        assert self.setting.spectrum is not None
        return self.setting.spectrum

    def _pencil(self) -> FluxPencil:
        xp = array_module(self.scale)
        base = xp.array(_base(self.scale, self.spectrum))
        edge = xp.array(xp.minimum(self.spectrum.edge, 0.0))
        speed = xp.array(self.setting.speed_unit)
        base_xi = np.zeros(self.transverse) if self.setting.base_xi is None else self.setting.base_xi
        return FluxPencil(base, edge, speed, base_xi, self.transverse)

    def _solver_pencil(self, linearisation: Linearisation) -> FluxPencil:
        """D is normalised at the natural lam, which moves with the end states."""
        pencil = self.pencil
        follows_the_wave = not self.is_borrowed and linearisation.equations.weight is None
        if not (follows_the_wave and is_traced(linearisation.equations) and pencil.base == self.scale):
            return pencil
        limits = sample(linearisation, np.array([-FAR, FAR]))
        return replace(pencil, base=pencil.base + change_of_natural_lam(limits, self.scale))

    def _prepare(self) -> None:
        self.kind = f"a wave with {self.setting.discretisation.rank} decaying modes"
        self.origin_order = 0
        if self.setting.base_xi is not None:
            self.is_real = False  # its bases start at a complex frequency
        elif self.profile.has_symmetries:
            self.origin_order = self.profile.symmetries + self.profile.chains

    @staticmethod
    def weighing(
        profile: Profile, listed: np.ndarray | None = None, equations: Equations | None = None
    ) -> FrontWeighing:
        return FrontWeighing(profile, listed, equations)

    @property
    def users_weight(self) -> Pair | dict[str, Pair] | None:
        return users_weight(self.profile)

    def mode_samples(self) -> np.ndarray:
        """An eigenfunction of a weighted space need not decay, so it is looked at along the profile alone."""
        if self.linearisation.equations.weight is None:
            return super().mode_samples()
        return self.along_the_profile()[0]

    def wave_numbers(self, xi: Any) -> Numbers:
        xi = super().wave_numbers(xi)
        if self.setting.base_xi is not None and not is_abstract(xi) and not numbers(xi).any(-1).all():
            raise FrequencyError(ONLY_OFF_AXIS)
        return xi

    def _outside(self, lam: Lam, xi: Xi) -> Numbers:
        """Further left, D is the Evans function only where the modes that it continues are still those that decay."""
        if not self.open_sides:
            return np.zeros(len(lam), bool)
        is_far = lam.real < self.pencil.edge - REACH * self.scale
        if is_abstract(is_far, xi) or not is_far.any():
            return is_far
        ends = self.solver.detached().problem.ends
        is_far[is_far] = np.any([_is_astray(ends[side], lam[is_far], xi[is_far]) for side in self.open_sides], 0)
        return is_far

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
        is_weighted = self.profile.shock.equations.weight is not None
        if self.profile.has_symmetries or self.setting.base_xi is not None or not is_weighted:
            return self.origin_order > 0
        return bool(self.spectrum.edge > -NEAR_THE_AXIS * self.scale) or may_keep_translation(self.profile)
