"""The search for a profile with a jump. A start comes from the orbits that leave the two end states."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from ...equations.hugoniot import slower_weak_shock
from ...equations.hypotheses import COMPLEX_SPEED, degenerate, is_singular
from ...equations.laws import Equations, at_ends, local
from ...equations.planar import SIDES
from ...errors import HypothesisError, JaxEvansError, ProfileError
from ...profiles.curves import JUST_RIGHT, Curve, Samples, halved, node_positions
from ...profiles.line import LineDomain, domain_of
from ...profiles.line_search import numbers_needed
from ...profiles.refinement import Iterate, Solution, refine
from ...profiles.search import Attempt, ProfileRequest, Search
from ...profiles.unknowns import SPEED, speed_from_jump

LAUNCH = 1e-4
"""An orbit starts or ends this near to an end state, relative to the difference between the two."""
NEARLY_SONIC = 1e-4
"""An orbit stops where the determinant of its equation has fallen to this share."""
ESCAPED = 100
"""An orbit stops once it is this far from its start, relative to the changes that are expected."""
LONGEST = 1e6
"""Of an orbit, in e-foldings of the slowest tail. An induction zone may be far longer than its reaction."""
POINTS_PER_STEP = 6
"""The samples of an orbit, for each step of its integrator."""
BETWEEN_SAMPLES = np.arange(-64, 65) / 64
"""Where an orbit gets more samples, in steps from one of its own."""
MATCHED = 0.05
"""Two orbits are worth joining if their fluxes come this near, relative to how far those vary."""
DISTINCT = 1e-6
"""A smaller jump is none, relative to the size of the states."""
PARTNER_STARTS = (0.5, 1.0, 1.5, 2.5, 4.0)
"""Along the straight line from one end state to the other, from which the state behind a jump is sought."""
WEAK_STARTS = (0.01, -0.01)
"""And along the characteristic that is nearest to sonic, for a weak jump."""
JUMP_SHARES = (1.0, 0.5, 0.2)
"""Of the difference between the end states, which a rough start leaves to its jump."""
E_FOLDINGS = np.linspace(10, 0, 41)
"""Where such a side is sampled."""
HALVINGS = 10
"""Rounds in which the first mesh is refined where it does not resolve the orbits."""
ENOUGH_EDGES = 60
"""A first mesh with this many is refined no further."""
SONIC = (
    "the orbit runs into a sonic point, where a characteristic travels with the wave, before it meets the jump or the "
    "end state. Such profiles are not supported"
)


class Orbit(NamedTuple):
    """On one side, from far out towards the jump. A single point is the end state itself."""

    x: np.ndarray
    U: np.ndarray
    is_sonic: bool = False
    """Whether it ends at a sonic point."""


def _speeds(equations: Equations, states: np.ndarray) -> np.ndarray:
    """The characteristic speeds, relative to the wave. They are NaN where they are not real."""
    laws = local(equations, states)
    speeds = np.linalg.eigvals(np.nan_to_num(np.linalg.pinv(np.nan_to_num(laws.A0)) @ laws.A[:, 0]))
    is_real = abs(speeds.imag).max(1, keepdims=True) <= COMPLEX_SPEED * abs(speeds).max(1, keepdims=True)
    return np.where(is_real, speeds.real, np.nan)


def _surplus(equations: Equations, left: np.ndarray, right: np.ndarray) -> int:
    """Of the characteristics that run into a jump between these states, over those that pass it. Lax's is 1."""
    on_the_left, on_the_right = _speeds(equations, np.stack([left, right]))
    return int((on_the_left > 0).sum() + (on_the_right < 0).sum()) - equations.n


def may_jump(equations: Equations) -> bool:
    """Whether they are a hyperbolic system in conservation form."""
    return equations.hyperbolic == equations.n and not equations.added


def must_jump(equations: Equations) -> bool:
    """Whether a characteristic speed would have to pass through that of the wave on a smooth profile."""
    if not may_jump(equations):
        return False
    speeds = _speeds(equations, np.stack([equations.left, equations.right]))
    if not (np.isfinite(speeds).all() and speeds.all()):
        return False
    faster_on_the_left, faster_on_the_right = (speeds > 0).sum(1)
    return bool(faster_on_the_left != faster_on_the_right)


def _require_lax_ends(equations: Equations) -> None:
    """Without a sonic point, as many characteristics run into the jump as do from the end states."""
    surplus = _surplus(equations, np.asarray(equations.left), np.asarray(equations.right))
    start = f"there is no profile with a jump at the speed {float(equations.speed):g}"
    if surplus < 0:
        raise ProfileError(
            f"{start}: it violates the entropy condition, since characteristics leave it. Try swapping left and right."
        )
    if surplus == 0:
        raise ProfileError(
            f"{start}: every characteristic passes through the wave, so a jump violates Lax's entropy condition, or "
            "needs a sonic point beside it, which is not supported. The profile may be smooth: try it without jump."
        )
    if surplus > 1:
        raise ProfileError(
            f"{start}: it violates Lax's entropy condition, since {surplus} families of characteristics run into it "
            "from both sides. Change the speed or an end state."
        )


def check_jump(equations: Equations, curve: Curve) -> None:
    """Lax's inequalities, and that neither side has a sonic point."""
    n = equations.n
    nodes = np.asarray(curve.nodes)[..., :n]
    middle = int(np.argmin(abs(curve.edges)))
    for side, half in zip(SIDES, (nodes[:middle], nodes[middle:])):
        if degenerate(local(equations, half.reshape(-1, n)).A[:, 0]).any():
            raise HypothesisError(
                f"the profile has a sonic point on the {side} of its jump: a characteristic travels with the wave "
                "there. Such profiles are not supported: change the speed or a parameter."
            )
    if not _is_lax(equations, nodes[middle - 1, -1], nodes[middle, 0]):
        raise ProfileError("the jump violates Lax's entropy condition. Change the speed or an end state.")


def require_admissible(equations: Equations, curve: Curve) -> None:
    """Where a flux is not convex, Lax's inequalities are not enough."""
    check_jump(equations, curve)
    left, right = curve(np.array([0, JUST_RIGHT]))[:, : equations.n]
    across = equations.moved(left=left, right=right)
    slower = slower_weak_shock(across, np.append(right, equations.speed))
    if slower is not None:
        first, last, between = (
            np.array2string(U, precision=4, suppress_small=True) for U in (left, right, slower[:-1])
        )
        raise ProfileError(
            f"the jump from {first} to {last} violates the entropy condition of Oleinik and Liu: its part up to "
            f"{between} would travel at {slower[-1]:.4g}, and fall behind. So it splits into several waves. Take a "
            "weaker jump."
        )


def _refuse_a_family(equations: Equations, states: np.ndarray) -> None:
    """Orbits on the two sides need not share a translate, so a jump needs one number fewer than a smooth profile."""
    needed = numbers_needed(equations, states)
    if needed is not None and needed < 1:
        raise ProfileError(
            "these end states and this speed have a whole family of profiles with a jump, since more modes decay at "
            "the ends than the jump condition fixes. Its members may differ in stability, and choosing one is not "
            "supported. Change an end state or a parameter, so that fewer modes decay."
        )


def refuse_sonic_point(request: ProfileRequest) -> None:
    """Before the search for a smooth profile of a hyperbolic system, if its speed is known."""
    equations = request.pattern.equations
    if SPEED in request.unknowns.places:
        speed = speed_from_jump(equations, request.states, request.unknowns)
        if speed is None:
            return
        equations = equations.moved(speed=np.array(speed))
    if must_jump(equations):
        raise HypothesisError(
            "no smooth profile connects these states, since hypothesis (H1) fails between them: a characteristic "
            "travels with the wave at a sonic point."
        )


@contextmanager
def naming_a_jump(request: ProfileRequest) -> Iterator[None]:
    """If no smooth profile is found, the error says whether this request for one with a jump can be met."""
    try:
        yield
    except (ProfileError, HypothesisError) as error:
        if may_jump(request.pattern.equations):
            with suppress(JaxEvansError):
                JumpSearch(request._replace(phases={}, rtol=1e-6)).run(None)
                error.args = (f"{error} But there is a profile with a jump: pass jump=True to solve_profile.",)
        raise


class JumpSearch(Search):
    def _first_values(self) -> np.ndarray:
        """Of the unknown numbers. It refuses a speed at which no search can start."""
        implied = speed_from_jump(self.pattern.equations, self.states, self.unknowns)
        is_implied = implied is not None and SPEED in self.unknowns.places
        values = self.values_at(implied if implied is not None and is_implied else float(self.pattern.speed))
        equations = self.equations_at(values)
        is_sonic = is_singular(at_ends(equations).A[:, 0]).any()
        if SPEED in self.unknowns.places and not is_implied and is_sonic:
            raise ProfileError(
                f"the search for the speed starts at {float(equations.speed):g}, where an end state is sonic. Give the "
                "Wave a rough speed. If profiles exist for a range of speeds, give one of them and leave free out."
            )
        if not is_sonic:  # the domain refuses that
            _require_lax_ends(equations)
        return values

    def run(self, guess: Samples | None) -> Solution:
        values = self._first_values()
        equations = self.equations_at(values)
        domain = domain_of(equations)
        obstacles: list[str] = []

        def attempt(left: Orbit, right: Orbit) -> Solution:
            problem = self.general(values, np.vstack([left.U, right.U]))
            start = Iterate(_first_curve(equations, domain, left, right), values, domain)
            solution = refine(problem, problem.approach(start), self.rtol)
            check_jump(solution.equations, solution.iterate.curve)
            return solution

        def attempts() -> Iterator[list[Attempt]]:
            if guess is not None and (guess.x < 0).any() and (guess.x > 0).any():
                x, U, _ = guess
                yield [partial(attempt, Orbit(x[x < 0], U[x < 0]), Orbit(x[x > 0][::-1], U[x > 0][::-1]))]
            for pair in chain(_joined_orbits(equations, domain, obstacles), _exponentials(equations, domain)):
                yield [partial(attempt, *pair)]

        with np.errstate(all="ignore"):
            if found := self.first_found({"orbits from the end states": attempts()}):
                _refuse_a_family(found.equations, self.states)
                return found
        reasons = [*obstacles, *self.failures, "no start meets the jump condition"]
        reason = str(reasons[0]).rstrip(".")
        raise ProfileError(f"no profile with a jump was found: {reason}. If you know one roughly, pass a guess.")


def _sizes(states: np.ndarray) -> np.ndarray:
    """Of each component. One that is 0 throughout takes the size of the largest."""
    sizes = np.nanmax(abs(states), 0)
    return np.where(sizes > 1e-12 * sizes.max(), sizes, sizes.max())


def _changes(ends: np.ndarray) -> np.ndarray:
    """Those to expect of each component. One that is level may still rise and fall by as much as its size."""
    differences = abs(ends[1] - ends[0])
    return np.where(differences > 1e-3 * _sizes(ends), differences, _sizes(ends))


def _orbit(equations: Equations, domain: LineDomain, start: np.ndarray, sign: int, target: int) -> Orbit:
    """Towards x = sign infinity, until it is sonic, escapes, or reaches the end state on the `target` side."""
    from scipy.integrate import solve_ivp

    ends = domain.states[:, : equations.n]
    sizes = _changes(ends)

    def determinant(U: np.ndarray) -> float:
        return float(np.linalg.det(local(equations, U[None]).A[0, 0]))

    def slope(_: float, U: np.ndarray) -> np.ndarray:
        return np.nan_to_num(local(equations, U[None]).slope(equations.n)[0])

    def unsettled(x: float, U: np.ndarray) -> float:
        """Its errors lead it to a rest state beside the target."""
        distance = abs((U - ends[target]) / sizes).max()
        return max(distance - MATCHED, abs(slope(x, U) / sizes).max() / domain.rates[target] - LAUNCH)

    first = determinant(start)
    stops = [
        lambda _, U: np.nan_to_num(determinant(U) / first) - NEARLY_SONIC,
        lambda _, U: ESCAPED - abs((U - start) / sizes).max(),
        unsettled,
    ]
    for stop in stops:
        stop.terminal = True  # type: ignore[attr-defined]
    span = 0, sign * LONGEST / domain.rates.min()
    found = solve_ivp(slope, span, start, "BDF", events=stops, dense_output=True, rtol=1e-5, atol=1e-7 * sizes)
    if len(found.t) < 2:
        return Orbit(np.zeros(1), start[None], is_sonic=True)
    in_steps = np.arange(POINTS_PER_STEP * (len(found.t) - 1) + 1) / POINTS_PER_STEP
    x = np.interp(in_steps, range(len(found.t)), found.t)
    has_met_sonic_point = len(found.t_events[0]) > 0
    has_stalled_near_one = found.status < 0 and abs(determinant(found.y[:, -1]) / first) < 0.1
    return Orbit(x, found.sol(x).T, has_met_sonic_point or has_stalled_near_one)


def _leaving(equations: Equations, domain: LineDomain, side: int) -> Iterator[Orbit]:
    """The orbits that leave an end state along each of its modes."""
    ends = domain.states[:, : equations.n]
    sizes = _changes(ends)
    if len(domain.ends[side].rates):
        for vector, direction in product(domain.ends[side].eigensystem[1].T[:, : equations.n].real, (1, -1)):
            start = ends[side] + direction * LAUNCH * vector / abs(vector / sizes).max()
            yield _orbit(equations, domain, start, 1 - 2 * side, 1 - side)


def _partners(equations: Equations, state: np.ndarray, starts: np.ndarray) -> Iterator[np.ndarray]:
    """Other states with the same flux, by Newton's method from all these starts at once."""
    (wanted,) = local(equations, state[None]).flux[:, 0]
    sizes = _sizes(np.vstack([starts, state]))
    U = starts
    for _ in range(40):
        laws = local(equations, U)
        steps = (np.linalg.pinv(np.nan_to_num(laws.A[:, 0])) @ (laws.flux[:, 0] - wanted)[..., None])[..., 0]
        lengths = abs(steps / sizes).max(1, keepdims=True)
        U = U - steps * np.minimum(1, 0.2 / lengths)
        if not (lengths > 1e-9).any():
            break
    found = [state]
    for partner in U[lengths[:, 0] < 1e-7]:
        if all(abs((partner - other) / sizes).max() > DISTINCT for other in found):
            found.append(partner)
            yield partner


def _slowest_characteristic(equations: Equations, ends: np.ndarray, side: int) -> np.ndarray:
    """Its direction at one end state, about as long as the difference between the two."""
    laws = at_ends(equations).at(side)
    speeds, vectors = np.linalg.eig(np.linalg.pinv(laws.A0) @ laws.A[0])
    vector = vectors[:, np.argmin(abs(speeds))].real
    return vector / abs(vector / _changes(ends)).max()


def _is_lax(equations: Equations, left: np.ndarray, right: np.ndarray) -> bool:
    return _surplus(equations, left, right) == 1


def _beside_a_constant(
    equations: Equations, domain: LineDomain, obstacles: list[str], side: int, starts: np.ndarray
) -> Iterator[tuple[Orbit, Orbit]]:
    """Pairs that are constant on this side. The orbit from the other state of the jump must lead to the other end."""
    ends = domain.states[:, : equations.n]
    constant = Orbit(np.zeros(1), ends[side][None])
    for state in _partners(equations, ends[side], starts):
        left, right = (state, ends[1]) if side else (ends[0], state)
        if not _is_lax(equations, left, right):
            continue
        x, U, is_sonic = _orbit(equations, domain, state, 1 - 2 * side, 1 - side)
        if abs(U[-1] - ends[1 - side]).max() < MATCHED * abs(ends[1] - ends[0]).max():
            inwards = Orbit(x[::-1], U[::-1])
            yield (inwards, constant) if side else (constant, inwards)
        elif is_sonic:
            obstacles.insert(0, SONIC)


def _joined_orbits(equations: Equations, domain: LineDomain, obstacles: list[str]) -> Iterator[tuple[Orbit, Orbit]]:
    """Pairs for the left and the right that a jump may join. What stands in the way is added to the obstacles."""
    ends = domain.states[:, : equations.n]
    beside_a_constant = partial(_beside_a_constant, equations, domain, obstacles)
    for side in np.argsort(domain.mode_counts, kind="stable"):
        strong = np.outer(PARTNER_STARTS, ends[1 - side] - ends[side])
        weak = np.outer(WEAK_STARTS, _slowest_characteristic(equations, ends, side))
        yield from beside_a_constant(side, ends[side] + np.vstack([strong, weak]))

    leaving = [list(_leaving(equations, domain, side)) for side in (0, 1)]
    for side in (0, 1):
        for orbit in leaving[1 - side]:
            yield from beside_a_constant(side, orbit.U[:: len(orbit.U) // 12 + 1])
    for left, right in product(*leaving):
        first, second, _ = _nearest_fluxes(equations, left, right)
        left, right = _finer_near(left, first), _finer_near(right, second)
        first, second, miss = _nearest_fluxes(equations, left, right)
        if miss < MATCHED and _is_lax(equations, left.U[first], right.U[second]):
            yield _cut(left, first), _cut(right, second)
    # With several modes at an end, other orbits might pass.
    if max(domain.mode_counts) == 1 and any(orbit.is_sonic for orbit in chain(*leaving)):
        obstacles.append(SONIC)


def _nearest_fluxes(equations: Equations, left: Orbit, right: Orbit) -> tuple[int, int, float]:
    """The sample of each orbit at which they come nearest, and how near, relative to how far they vary."""
    fluxes = [local(equations, orbit.U).flux[:, 0] for orbit in (left, right)]
    sizes = np.ptp(np.vstack(fluxes), axis=0) + 1e-3 * _sizes(np.vstack(fluxes))
    misses = np.nan_to_num(np.linalg.norm((fluxes[0][:, None] - fluxes[1]) / sizes, axis=-1), nan=np.inf)
    first, second = np.unravel_index(np.argmin(misses), misses.shape)
    return int(first), int(second), float(misses[first, second])


def _finer_near(orbit: Orbit, sample: int) -> Orbit:
    """With more samples beside this one, on straight lines."""
    old = np.arange(len(orbit.x))
    new = np.union1d(old, np.clip(sample + BETWEEN_SAMPLES, 0, old[-1]))
    return orbit._replace(x=np.interp(new, old, orbit.x), U=Samples(old, orbit.U).interpolant()(new))


def _exponentials(equations: Equations, domain: LineDomain) -> Iterator[tuple[Orbit, Orbit]]:
    """Rough sides, for a profile that needs several modes of an end state at once."""
    left, right = domain.states[:, : equations.n]
    laws = local(equations, (left + right)[None] / 2).at(0)
    speeds, vectors = np.linalg.eig(np.nan_to_num(np.linalg.pinv(laws.A0) @ laws.A[0]))
    vectors = vectors[:, np.argsort(speeds.real)].real
    family = int((_speeds(equations, left[None]) < 0).sum())
    # At the jump, each other family of characteristics has about the value that it brings from its own end.
    shares = np.sign(family - np.arange(equations.n)) / 2
    middle = (left + right) / 2 + vectors @ (shares * np.linalg.lstsq(vectors, right - left)[0])
    sizes = _changes(np.stack([left, right]))
    whole = vectors[:, family] * np.linalg.lstsq(vectors[:, [family]] / sizes[:, None], (right - left) / sizes)[0]
    for share in JUMP_SHARES:
        states = middle - share * whole / 2, middle + share * whole / 2
        if _is_lax(equations, *states):
            first, second = (
                Orbit(sign * E_FOLDINGS / rate, end + np.outer(np.exp(-E_FOLDINGS), state - end))
                for sign, rate, end, state in zip((-1, 1), domain.rates, (left, right), states)
            )
            yield first, second


def _cut(orbit: Orbit, last: int) -> Orbit:
    return Orbit(orbit.x[: last + 1] - orbit.x[last], orbit.U[: last + 1])


def _first_curve(equations: Equations, domain: LineDomain, left: Orbit, right: Orbit) -> Curve:
    n = equations.n
    ends = domain.states[:, :n]
    on_the_left = Samples(left.x, left.U).interpolant()
    on_the_right = Samples(right.x[::-1], right.U[::-1]).interpolant()

    def function(x: np.ndarray) -> np.ndarray:
        """Of whole intervals, each of which lies on one side."""
        return np.where(x.mean(1)[:, None, None] < 0, on_the_left(x), on_the_right(x))

    ranges = np.ptp(np.vstack([left.U, right.U, ends]), axis=0)
    ranges = np.maximum(ranges, 1e-6 * ranges.max())
    low, high = (_reach(orbit, ranges) or 1 / rate for orbit, rate in zip((left, right), domain.rates))
    edges = np.append(np.linspace(-low, 0, 5), np.linspace(0, high, 5)[1:])
    # Beside a weak jump lies a layer that is as small. On a mesh that misses it, the curve would pass the sonic point.
    size = abs((left.U[-1] - right.U[-1]) / ranges).max()
    for orbit, length in ((left, -low), (right, high)):
        is_beyond_layer = abs((orbit.U - orbit.U[-1]) / ranges).max(1) > size
        width = abs(orbit.x[is_beyond_layer]).min(initial=np.inf)
        shares = 0.25 ** np.arange(2, 12)
        edges = np.union1d(edges, length * shares[shares * abs(length) > width / 4])
    with suppress(JaxEvansError):
        for _ in range(HALVINGS):
            if len(edges) < ENOUGH_EDGES:
                edges = halved(function, edges, ranges)
    U = function(node_positions(edges))
    F = local(equations, U.reshape(-1, n)).flux[:, 0].reshape(U.shape)
    curve = domain.curve(edges, np.concatenate([U, F], -1))
    return curve.with_nodes(edges, np.array(curve.nodes))


def _reach(orbit: Orbit, ranges: np.ndarray) -> float:
    """The distance from the jump beyond which it has settled."""
    is_away = abs((orbit.U - orbit.U[0]) / ranges).max(1) > LAUNCH
    return float(abs(orbit.x[is_away]).max(initial=0))
