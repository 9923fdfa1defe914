"""Weighted spaces for a front or a pulse, in which perturbations are measured times exp(weight x).

There is one weight for x < 0 and one for x > 0, either for all unknowns or for each. Growth on an end state that
weights remove is *convective*: it is carried away from the wave. Growth that stays where it is is *absolute*.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from jaxtyping import Float

from ...equations.added_modes import rate_clear_of, with_rate
from ...equations.laws import Equations
from ...equations.planar import SIDES
from ...equations.plane_waves import PlaneWaves, Subsystem
from ...equations.separate_weights import OUTWARDS, SeparateWeights
from ...equations.system import names_of
from ...errors import InputError, JaxEvansError
from ...profiles.memory import Memory, remembering
from ...profiles.profile import Profile, with_weight
from ...profiles.solve import solve_profile
from ...support import arguments
from ...support.progress import logger
from ...support.tracing import detach, numbers
from ...text.tokens import spelt_out
from .tails import Couplings, error_of_steep_tail, rows_of_W, seen_rate, slowest_mode, steep_side, tail_rates
from .windows import MARGIN, NEUTRAL, Groups, WeightedGrowth, one_weight, some_xi

ROUNDS = ((1 / 4, 1e-9), (1 / 30, 1e-9), (1 / 30, 1e-6), (1 / 300, 1e-3))
"""Of the search for separate weights: the share of its best damping that each group keeps, and the size to which the
weighted couplings must fall. That bounds the error of D."""
CLEARLY_BELOW = 1 - 1e-7
"""A weight below this share of a mode's rate keeps the mode in the space. Rounding splits a double rate by less."""

Pair = tuple[float, float]
Table = Float[np.ndarray, "2 n"]
"""The weight of each component of U, on the left and on the right."""


def _unknown_names(profile: Profile) -> list[str]:
    """Of the user's unknown that each component of U belongs to."""
    system, equations = profile.shock.system, profile.shock.equations
    names = list(names_of(system, equations.n))
    if system.typed:
        names = [name.partition(".")[0] for name in names]
    return names + [names[jet.unknown] for jet in equations.added]


def _pair(weight: Any, what: str, example: str) -> np.ndarray:
    pair = numbers(arguments.array(what, weight))
    if pair.shape != (2,):
        raise InputError(f"{what} must be a pair (left, right), such as {example}, not {weight!r}.")
    return pair


class FrontWeighing:
    """The weighted spaces of one profile. They are chosen at the `listed` xi."""

    def __init__(self, profile: Profile, listed: np.ndarray | None = None, equations: Equations | None = None) -> None:
        """Other `equations` may stand for those of the profile, if they are near."""
        self.profile = profile
        self.listed = listed
        self.equations = detach(equations or profile.shock.equations).moved(weight=None)
        self.names = _unknown_names(profile)

    @cached_property
    def groups(self) -> list[Groups]:
        owners = np.array([self.names.index(name) for name in self.names])
        return [Groups(self.equations, side, self.listed, owners) for side in (0, 1)]

    @cached_property
    def couplings(self) -> Couplings:
        return Couplings(self.profile)

    def table(self, weight: Any) -> Table:
        """From the user's argument `weight`."""
        if isinstance(weight, str):
            arguments.choice("weight", weight, ["auto"])
            return self.best[0]
        table = np.zeros((2, self.equations.n))
        if not isinstance(weight, Mapping):
            return table + _pair(weight, "weight", '(0, 1); a dict of such pairs by unknown; or "auto"')[:, None]
        for given, pair in weight.items():
            name = spelt_out(given) if self.profile.shock.system.typed and isinstance(given, str) else given
            arguments.choice("each key of weight", name, list(dict.fromkeys(self.names)))
            table[:, np.array(self.names) == name] = _pair(pair, f"the weight of {name}", "(0, 1)")[:, None]
        return table

    @cached_property
    def best(self) -> tuple[Table, bool]:
        """And whether they leave no growth on the end states."""
        table = np.zeros((2, self.equations.n))
        is_convective = True
        for side, decay in enumerate(tail_rates(self.profile)):
            weight, growth = one_weight(WeightedGrowth(self.equations, side, self.listed), decay)
            separate = self._separate(side) if growth >= NEUTRAL else None
            table[side] += OUTWARDS[side] * (weight if separate is None else separate)
            is_convective &= growth < NEUTRAL or separate is not None
        return table, is_convective

    def _separate(self, side: int, given: np.ndarray | None = None) -> np.ndarray | None:
        """Outward weights for the components of U that leave no growth on this end state, if there are any."""
        groups = self.groups[side]
        if groups.count == 1:
            return None
        for share, error in ROUNDS:
            weights = groups.nearest_weights(share, self.couplings.decays(side, groups.of_rows, error), given)
            if weights is not None:
                return weights[groups.of_unknowns]
        return None

    def bounded(self, table: Table) -> Table:
        """The user's weights, if they leave every coupling decaying fast. Otherwise nearer ones, if neither leave any
        growth on the end states. Then none on the way between them do, so they have the same unstable spectrum."""
        table = table.copy()
        for side in np.flatnonzero(np.ptp(table, axis=1)).tolist():
            groups = self.groups[side]
            outwards = OUTWARDS[side] * table[side]
            self._require_order(side, outwards)
            given = np.zeros(groups.count)
            given[groups.of_unknowns] = outwards
            if not self.too_slow(side, given, ROUNDS[0][1]):
                continue
            nearer = self._separate(side, given) if groups.leaves_no_growth(given) else None
            if nearer is not None:
                table[side] = OUTWARDS[side] * nearer + 0.0
            elif cause := self.too_slow(side, given, ROUNDS[-1][1]):
                raise InputError(f'{cause}. Give weights that differ less, or weight="auto".')
        return table

    def _require_order(self, side: int, outwards: np.ndarray) -> None:
        groups = self.groups[side]
        drives = groups.drives[np.ix_(groups.of_unknowns, groups.of_unknowns)]
        for first, second in np.argwhere(drives & (outwards[:, None] < outwards)):
            driver, driven = self.names[first], self.names[second]
            raise InputError(
                f"{driver} acts on {driven} on the {SIDES[side]} state, so there the weight of {driver} must ask for "
                f'at least as much decay as that of {driven}. Give them the same weight, or weight="auto".'
            )

    def too_slow(self, side: int, weights: np.ndarray, error: float) -> str | None:
        """In words, a coupling that does not fall to this error in these outward weights of the groups."""
        groups = self.groups[side]
        decays = self.couplings.decays(side, groups.of_rows, error)
        for pair in np.argwhere(weights - weights[:, None] > decays * (1 + 1e-9)):
            driver, driven = (self.names[np.argmax(groups.of_unknowns == group)] for group in pair)
            return (
                f"{driver} acts on {driven} through a term that decays too slowly on the {SIDES[side]} for the "
                "difference of their weights"
            )
        return None

    def obstacle_to_separate_weights(self) -> str | None:
        """In words, if they would remove the growth on both end states."""
        share, error = ROUNDS[-1]
        causes = []
        for side, groups in enumerate(self.groups):
            weights = groups.nearest_weights(share, np.full(groups.drives.shape, np.inf))
            if weights is None:
                return None
            causes.append(self.too_slow(side, weights, error))
        return self._chief_obstacle(causes)

    def _chief_obstacle(self, causes: list[str | None]) -> str | None:
        """From that on each side."""
        return next(filter(None, causes), None)

    def weighted(self, weight: Any, warns: bool) -> Profile:
        """The profile as an Evans function takes it, from the user's argument `weight`."""
        given = self.table(weight)
        if isinstance(weight, str):
            return self.in_space(given, given)
        in_space = self.in_space(given, self.bounded(given))
        if warns and (lost := sides_without_decay(in_space)):
            logger.warning(f"jaxevans: {without_translation(lost)}")
        return in_space

    def at_the_ends(self, weight: Any) -> Equations:
        """The equations with the user's argument `weight`, for a look at their end states alone."""
        table = self.table(weight)
        return self.equations.moved(weight=self.weight_of(table, table)[0])

    def weight_of(self, given: Table, table: Table) -> tuple[np.ndarray | SeparateWeights, float]:
        """As `Equations` hold it; and a bound on the error that D has because its couplings are cut off."""
        if not np.ptp(given, axis=1).any():
            return table[:, 0], 0.0
        of_rows = np.array([table[side, groups.unknowns] for side, groups in enumerate(self.groups)])
        reach, errors = np.array([self.couplings.reach(side, OUTWARDS[side] * of_rows[side]) for side in (0, 1)]).T
        common = np.array([table[0].max(), table[1].min()])
        weight = SeparateWeights(
            given=given[:, : self.equations.shown],
            of_unknowns=table[:, : self.equations.shown],
            of_rows=of_rows,
            common=common,
            extra=(of_rows - common[:, None])[:, rows_of_W(self.equations)],
            is_coupled=1.0 * self.couplings.is_coupled,
            reach=reach,
        )
        return weight, float(errors.max())

    def in_space(self, given: Table, table: Table) -> Profile:
        """The profile as an Evans function takes it. The weights of the table stand for the given ones."""
        profile = self.profile
        if (rate := rate_clear_of(self.equations, table)) is not None:
            return type(self)(solved_with_rate(profile, rate), self.listed).in_space(given, table)
        weight, error = self.weight_of(given, table)
        error = max(error, error_of_steep_tail(profile))
        if error > numbers(profile.error):
            profile = replace(profile, error=error)
        return with_weight(profile, weight, keeps_symmetries=all(self._keeps_tail(side, table) for side in (0, 1)))

    def _keeps_tail(self, side: int, table: Table) -> bool:
        """Whether every mode that the profile's tail may hold lies in the space.

        To look at the tail is not enough: beside a pushed front it holds a slow mode that is too weak to be seen.
        """
        outwards = OUTWARDS[side] * table[side]
        if outwards.max() <= 0 or np.isinf(seen_rate(self.profile, side, np.arange(self.equations.n))):
            return True
        groups = self.groups[side]
        is_steep = steep_side(self.profile) == side
        for weight in np.unique(outwards):
            rows = np.flatnonzero(outwards[groups.unknowns] == weight)
            subsystem = Subsystem(rows, groups.unknowns[rows])
            if weight >= CLEARLY_BELOW * slowest_mode(self.equations, side, subsystem, is_steep):
                return False
        return True


def weighing_of(profile: Profile, listed: np.ndarray | None, equations: Equations | None = None) -> FrontWeighing:
    """That of its own kind, which may build on a front's."""
    return cast(FrontWeighing, profile.geometry.eigenvalue_problem.weighing(profile, listed, equations))


def solved_with_rate(profile: Profile, rate: float) -> Profile:
    """The same wave, with another rate of the modes that the reduction adds."""
    rtol = float(np.clip(numbers(profile.error), 1e-12, 1e-2))
    with remembering(Memory()):
        return solve_profile(with_rate(profile.shock, rate), profile, free=profile.unknowns.names or None, rtol=rtol)


def weighted_like(finer: Profile, profile: Profile) -> Profile:
    """A finer solution of the same problem, in the space of the profile.

    It has the same speed and the same cut-off couplings, so it keeps the error that comes from those.
    """
    weight = profile.shock.equations.weight
    if weight is not None and (isinstance(weight, SeparateWeights) or steep_side(profile) is not None):
        finer = replace(finer, error=max(finer.error, profile.error))
    return with_weight(finer, weight, profile.has_symmetries)


def users_weight(profile: Profile) -> Pair | dict[str, Pair] | None:
    """That of a weighted profile, as the argument `weight` would give it."""
    weight = profile.shock.equations.weight
    if isinstance(weight, SeparateWeights):
        return _by_name(_unknown_names(profile), weight.given)
    return None if weight is None else (weight[0], weight[1])


def _by_name(names: list[str], table: Table) -> dict[str, Pair]:
    return {name: (left, right) for name, (left, right) in zip(names, table.T)}


def weights_in_words(weight: Any) -> str:
    """Of a pair, or of a dict of pairs."""
    if isinstance(weight, Mapping):
        return ", ".join(f"{weights_in_words(pair)} for {name}" for name, pair in weight.items())
    return f"({weight[0]:.6g}, {weight[1]:.6g})"


def _tails_over_weights(profile: Profile) -> Float[np.ndarray, " 2"]:
    """On each side of a weighted profile, the least ratio of a rate of decay that is seen to the outward weight."""
    weight = detach(profile.shock.equations.weight)
    if isinstance(weight, SeparateWeights):
        table = weight.of_unknowns
    else:
        table = np.repeat(weight[:, None], profile.shock.equations.n, 1)
    ratios = np.full(2, np.inf)
    for side, outwards in enumerate(OUTWARDS[:, None] * table):
        for outward in np.unique(outwards[outwards > 0]):
            rate = seen_rate(profile, side, np.flatnonzero(outwards == outward))
            ratios[side] = min(ratios[side], rate / outward)
    return ratios


def sides_without_decay(profile: Profile) -> list[str]:
    """Those on which the derivative of a weighted profile, times the weight, is seen not to tend to 0."""
    if profile.has_symmetries:
        return []
    return [side for side, ratio in zip(SIDES, _tails_over_weights(profile)) if ratio < 1 + 1e-4]


def may_keep_translation(profile: Profile) -> bool:
    """Whether a weighted profile's derivative seems to decay. Then a zero may lie at the origin, or very near it."""
    return bool((_tails_over_weights(profile) > 1 - MARGIN).all())


def without_translation(sides: list[str]) -> str:
    return (
        f"in this weight the wave's own derivative does not decay on the {' and the '.join(sides)}. So a shifted wave "
        "is no small perturbation, and translation gives no eigenvalue at lam = 0."
    )


def space_in_words(profile: Profile) -> str:
    """Whole sentences, for a weighted profile."""
    weight = users_weight(profile)
    assert weight is not None
    pairs = {f" in {name}": pair for name, pair in weight.items()} if isinstance(weight, dict) else {"": weight}
    factors = [
        f"exp({left:.6g} x) for x < 0 and exp({right:.6g} x) for x > 0{place}" for place, (left, right) in pairs.items()
    ]
    space = f"Perturbations are measured times {', and times '.join(factors)}"
    lost = sides_without_decay(profile)
    space += f"; {without_translation(lost)}" if lost else "."
    separate = profile.shock.equations.weight
    if isinstance(separate, SeparateWeights) and (separate.given != separate.of_unknowns).any():
        space += (
            " A coupling decays too slowly for weights so far apart, so the spectrum is that of the nearer weights "
            f"{weights_in_words(_by_name(_unknown_names(profile), separate.of_unknowns))}."
        )
    return space


def kind_of_growth(profile: Profile, listed: np.ndarray | None) -> str:
    """In words, for a wave with an unstable end state."""
    weighing = weighing_of(profile, listed)
    table, is_convective = weighing.best
    if is_convective:
        is_separate = np.ptp(table, axis=1).any()
        return (
            "That growth is only convective: it is carried away from the wave. "
            + ("No one weight for all unknowns removes it. " if is_separate else "")
            + 'With weight="auto", the verdict is about the space with the weights '
            + weights_in_words(_by_name(weighing.names, table) if is_separate else table[:, 0])
            + ", in which it is gone"
        )
    lam, side = _fastest_pinched_root(weighing, joins_driven=False)
    if lam.real <= 0:
        with suppress(JaxEvansError):
            if cause := weighing.obstacle_to_separate_weights():
                return f"No one weight for all unknowns removes that growth. A weight for each would, but {cause}"
        lam, side = _fastest_pinched_root(weighing, joins_driven=True)
    if lam.real > 0:
        oscillates = abs(lam.imag) > 1e-6 * abs(lam)
        lam = complex(lam.real, abs(lam.imag) if oscillates else 0.0)
        return (
            f"That growth is absolute, so no weight removes it: the {SIDES[side]} state has a pinched double root at "
            f"lam = {lam:.4g}"
        )
    return "No weight removes that growth, although no pinched double root was found to make it absolute"


def _fastest_pinched_root(weighing: FrontWeighing, joins_driven: bool) -> tuple[complex, int]:
    """Its lam and its side, among the `PlaneWaves.parts` of both end states."""
    roots = [
        (lam, side)
        for side in (0, 1)
        for xi in some_xi(weighing.equations, weighing.listed)
        for part in PlaneWaves(weighing.equations, side, xi).parts(joins_driven=joins_driven)
        for double_roots in part.absolute_spectrum()[1][:1]
        for lam in double_roots
    ]
    lam, side = max(roots, key=lambda root: root[0].real, default=(0j, 0))
    scale = PlaneWaves(weighing.equations, side).scale
    return (lam if lam.real > NEUTRAL * scale else 0j), side
