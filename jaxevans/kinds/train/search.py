"""The search for a wave train: from a guess, or along the branch that leaves a constant state.

Small trains exist near a wave number at which a plane wave on that state is *neutral*: it neither grows nor decays.
That is a Turing or a Hopf point of the profile equation. Without dissipation, every wave number is one.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...equations.dispersion import NEUTRAL, Dispersion
from ...equations.laws import Equations, local
from ...equations.planar import Planar, replaced
from ...equations.system import describe_state
from ...errors import HypothesisError, InputError, ProfileError
from ...numerics.continuation import Lengths, follow, last_inside
from ...profiles.approach import from_translate, nearest_from_samples, start_at_phase
from ...profiles.curves import Curve, Samples
from ...profiles.domains import Domain
from ...profiles.general import GeneralProblem, cached
from ...profiles.homotopy import ON_THE_WAY
from ...profiles.paths import Path
from ...profiles.phases import Phase, on_the_flank
from ...profiles.refinement import Iterate, Solution, refine
from ...profiles.search import BUDGET, Attempt, Search
from ...profiles.starts import rough_misfit, trial_speeds, with_derivatives
from ...profiles.unknowns import SPEED, Place
from ...support.progress import report
from ...support.tracing import Numbers
from .cells import repeated, repeats_in, repeats_of
from .gains import refuse_gains
from .means import binding_means, check_at_mean, period_of, train_geometry, with_means, with_period

BUDGET_PER_START = 4000
"""The work that one variation of the guess may take, in intervals of the mesh."""
HEIGHTS = (1.0, 2.0, 0.5, 4.0)
"""Factors for the guess's distance from its mean."""
TRIAL_SPEEDS = 3
"""If the speed is free, so many are tried besides the user's."""
NEGLIGIBLE_HARMONIC = 1e-3
"""A guess whose other harmonics are below this share is meant to repeat itself."""
WAVE_NUMBERS = np.geomspace(1e-2, 1e2, 401)
"""Among which neutral ones are sought, relative to that of the period."""
MOST_ONSETS = 4
"""The branches that are followed from one constant state."""
WEAKLY_NONLINEAR = 0.02
"""The first train of a branch is so small that its Jacobians vary by about this share."""
LENGTHS = Lengths(first=0.3, longest=0.5, shortest=1e-3)
"""Of the steps along such a branch."""
MAX_STEPS = 120
"""Along one branch."""
KEPT_HEIGHT = 0.7
"""A train that keeps this share of the height of its guess is the one that was meant."""
ROLL_WAVES = (
    "A wave train with jumps, such as an inviscid roll wave, passes a sonic point between them, where a characteristic "
    "travels with the wave. That is not supported. Add a small viscosity, as in nu*(h*u_x)_x, and let it shrink."
)
PERIOD = Place("period")


class Onset(NamedTuple):
    """A neutral plane wave, exp(i k (x - speed t))."""

    k: float
    speed: float
    is_isolated: bool
    """If not, every k nearby is neutral too."""
    turn: int = 0
    """If two shapes are neutral, as the parts of a complex unknown are: 1 or -1 for a wave that turns between them."""

    @property
    def period(self) -> float:
        return 2 * np.pi / self.k


class TrainSearch(Search):
    def find(self, guess: Samples | None, continued: Solution | None) -> Solution:
        with _naming_roll_waves(self.pattern.equations):
            return super().find(guess, continued)

    def run(self, guess: Samples | None) -> Solution:
        given = self.pattern
        with np.errstate(all="ignore"):
            if guess is not None:
                refuse_gains(given, guess)
                repeats = repeats_in(guess.U[:-1, : given.equations.shown], NEGLIGIBLE_HARMONIC)
                if repeats > 1:
                    return self._from_one_repeat(guess, repeats)
            if guess is not None and (found := self.first_found({"the guess": self._from_guess(guess)})):
                return found
            if found := self.first_found({"the constant state": self._from_constant_states(guess)}):
                return found
        self.pattern = given
        raise self._no_train(guess)

    def _take_means(self, given: Planar, means: Numbers) -> None:
        """For those that the user has left out."""
        self.pattern = with_means(given, means, keeps_given=True)
        vars(self).pop("equations_at", None)

    def _cell(self, values: np.ndarray, states: np.ndarray) -> Domain:
        equations = self.equations_at(values)
        return equations.geometry.domain(equations, states)

    def _no_train(self, guess: Samples | None) -> ProfileError:
        advice = "There may be no train with this period. Otherwise pass a "
        advice += "guess" if guess is None else "closer guess, such as the profile of a nearby train"
        if not {SPEED, PERIOD} & set(self.unknowns.places):
            advice += ', and if the train has only one speed, let free="speed" find it'
        if guess is not None:
            return ProfileError(f"the guess leads to no wave train: {self.failures[0]}. {advice}.")
        if self.failures:
            return ProfileError(f"no wave train was found from the constant state: {self.failures[0]}. {advice}.")
        state = describe_state(self.pattern.system, np.asarray(self.pattern.left))
        return ProfileError(
            f"no wave train leaves a constant state near {state}, since none there has a Turing or a Hopf point. "
            "Give another such state as `mean`, or pass a guess."
        )

    def _from_one_repeat(self, guess: Samples, repeats: int) -> Solution:
        """On the whole period many other trains lie near the guess, and Newton's method might go to any of them."""
        given = self.pattern
        least_period = period_of(given.equations) / repeats
        shorter = replaced(given, equations=with_period(given.equations, least_period))
        x = guess.x / repeats
        U = guess.interpolant()(x)
        U[-1] = U[0]
        search = TrainSearch(self.request._replace(pattern=shorter))
        try:
            one = search.run(Samples(x, U).smoothed())
        except ProfileError as error:
            raise ProfileError(
                f"the guess repeats itself {repeats} times, so a train of the period {least_period:.6g} was sought. "
                f"But {error}"
            ) from error

        self._take_means(given, search.pattern.left)
        is_period = np.array([place == PERIOD for place in self.unknowns.places], bool)
        values = np.where(is_period, repeats, 1) * one.iterate.values
        states = one.iterate.curve.samples().U[:, : given.equations.n]
        domain = self._cell(values, states)
        start = Iterate(domain.curve(*repeated(one.iterate.curve, repeats)), values, domain)
        return refine(replace(self.general(values, states), phases=one.problem.phases), start, self.rtol)

    def _from_guess(self, guess: Samples) -> Iterator[list[Attempt]]:
        equations = self.pattern.equations
        mean = guess.U[:-1].mean(0)

        def attempt(samples: Samples, speed: float) -> Solution:
            values = self.values_at(speed)
            (crest,) = equations.geometry.phases(equations, samples.U, {})
            flank = on_the_flank(samples, crest.component, float(np.median(samples.U[:, crest.component])))
            problem = self.general(values, samples.U)
            with self.effort.limited(BUDGET_PER_START):
                found = nearest_from_samples(problem, samples, values, self.rtol, flank, _loss_of_height)
            return _unless_a_fraction(found)

        for height in HEIGHTS:
            taller = guess._replace(U=mean + height * (guess.U - mean))
            for speed in self._speeds(taller):
                if self.effort.intervals < BUDGET / 2:
                    yield [partial(attempt, with_derivatives(taller, equations, speed), speed)]

    def _speeds(self, guess: Samples) -> list[float]:
        """The user's, and if that is free, those that suit the guess best."""
        equations = self.pattern.equations
        given = float(equations.speed)
        if SPEED not in self.unknowns.places:
            return [given]
        laws = local(equations.moved(speed=np.zeros(())), guess.U)
        trials = trial_speeds(equations, guess.U[:: len(guess.U) // 100 + 1])
        best: list[float] = []
        for speed in sorted(trials, key=partial(rough_misfit, laws, guess)):
            is_new = all(abs(speed - other) > 0.6 * max(abs(speed), abs(other)) for other in best)
            if speed * given >= 0 and is_new:
                best.append(speed)
        best = best[:TRIAL_SPEEDS]
        return list(dict.fromkeys([given, *best])) if given else best

    def _from_constant_states(self, guess: Samples | None) -> Iterator[list[Attempt]]:
        """After a guess has failed, only a train of about its height will do."""
        given = self.pattern
        for state in _constant_states(given.equations):
            self._take_means(given, state)
            equations = with_means(given, state).equations
            for onset in _onsets(equations):
                check_at_mean(self.pattern)
                yield [partial(self._from_onset, equations, onset, guess)]

    def _from_onset(self, at_rest: Equations, onset: Onset, guess: Samples | None) -> Solution:
        """The period is steered to the user's, and the speed follows. If the period is free, it is the other way."""
        samples = _small_train(at_rest, onset)
        binding_means(at_rest, samples.U, self.pattern.system)
        given = self.pattern.equations
        if not onset.is_isolated:  # every wave number is neutral, so the period stays
            names = ["speed"]
        elif PERIOD in self.unknowns.places:
            names = ["speed", "period"]
        else:
            names = ["period", "speed"]
        steered = names[0]
        at_onset = {"speed": onset.speed, "period": onset.period}

        def equations_at(values: np.ndarray) -> Equations:
            return _with_numbers(at_rest, dict(zip(names, values)))

        units = _units_at_onset(at_rest, onset)
        (crest,) = at_rest.geometry.phases(at_rest, samples.U, {})
        problem = GeneralProblem(cached(equations_at), np.array([units[name] for name in names]), [crest], self.effort)
        first = _of_the_same_height(problem, samples, np.array([at_onset[name] for name in names]))
        last = first.iterate
        if Place(steered) not in self.unknowns.places:
            target = given.speed if steered == "speed" else period_of(given)
            last = self._steered(first, equations_at, steered, at_onset[steered], float(target))

        return self._as_posed(last, dict(zip(names, last.values)), guess)

    def _as_posed(self, last: Iterate, numbers: dict[str, float], guess: Samples | None) -> Solution:
        """The user's problem, from the end of a branch. The numbers are its speed, and perhaps its period."""
        given = self.pattern.equations
        moved = _with_numbers(given, numbers)
        values = self.unknowns.values_in(replaced(self.pattern, equations=moved))
        states = last.curve.samples().U[:, : given.n]
        if guess is not None and not 0.2 < np.ptp(states, axis=0).max() / np.ptp(guess.U, axis=0).max() < 5:
            raise ProfileError("the train that leaves the constant state is not like the guess")
        self.states = states
        domain = self._cell(values, states)
        start = Iterate(domain.curve(last.curve.edges, last.curve.nodes), values, domain)
        return _unless_a_fraction(from_translate(self.general(values, states), start, self.rtol))

    def _steered(
        self, first: Solution, equations_at: Callable[[np.ndarray], Equations], name: str, onset: float, target: float
    ) -> Iterate:
        """Along the branch until its first unknown, which has this name and began at `onset`, reaches the target."""
        start, *others = first.iterate.values
        unit = max(first.problem.units[0], abs(target)) / 2
        path = Path(
            lambda parameter, values: equations_at(np.append(parameter, values)),
            first.problem.units[1:],
            lambda _: unit,
            ON_THE_WAY,
            self.effort,
        )
        held = first._replace(
            problem=path.problem_at(start, []), iterate=first.iterate._replace(values=np.array(others))
        )
        is_between = (target - onset) * (target - start) < 0
        departure = start - onset
        direction = departure / abs(departure or 1)
        least_height = _height(first)
        if is_between:  # the height falls like the square root of the distance from the onset
            direction = -direction
            least_height *= min(1.0, abs((target - onset) / departure) ** 0.5)
        origin = path.start(start, held, direction)
        reached = [start]
        for point in islice(follow(partial(path.step, stops=(target,)), origin, LENGTHS), MAX_STEPS):
            report(f"profile: following the trains from a constant state, at the {name} {point.parameter:.4g}")
            reached.append(point.parameter)
            if point.parameter == target:
                found = point.solution.iterate
                return found._replace(values=np.append(target, found.values))
            has_faded = _height(point.solution) < least_height / 2
            has_strayed = abs(point.parameter - target) > 8 * abs(start - target) + 2 * unit
            if has_faded or has_strayed or self.effort.intervals > BUDGET:
                break
        raise ProfileError(
            f"the trains that leave it were followed from the {name} {min(reached):.4g} to {max(reached):.4g}, and do "
            f"not reach {target:.4g}"
        )


@contextmanager
def _naming_roll_waves(equations: Equations) -> Iterator[None]:
    """If a hyperbolic system has no smooth wave train, the error names the likely cause."""
    try:
        yield
    except (ProfileError, HypothesisError) as error:
        if equations.hyperbolic == equations.n and not equations.added:
            error.args = (f"{error} These equations are hyperbolic, so their trains need not be smooth. {ROLL_WAVES}",)
        raise


def _with_numbers(equations: Equations, numbers: dict[str, float]) -> Equations:
    """With a speed, and perhaps a period."""
    equations = equations.moved(speed=np.array(numbers["speed"]))
    return with_period(equations, np.array(numbers["period"])) if "period" in numbers else equations


def _units_at_onset(at_rest: Equations, onset: Onset) -> dict[str, float]:
    natural_speed = abs(_rates(at_rest, onset.k * np.array([0.5, 2]))).max() / onset.k
    return {"speed": max(abs(onset.speed), natural_speed / 30), "period": onset.period}


def _of_the_same_height(problem: GeneralProblem, samples: Samples, values: np.ndarray) -> Solution:
    """The train whose crest is as high as that of the samples. The problem's one phase puts a crest at x = 0."""
    (crest,) = problem.phases
    height = Phase(crest.component, float(samples.U[:, crest.component].max()))
    held = replace(problem, phases=[crest, height])
    start, _ = start_at_phase(held, samples, values, crest)
    return refine(held, held.approach(start), ON_THE_WAY)


def _loss_of_height(curve: Curve, samples: Samples, component: int) -> float:
    """The guess of a train is often a mere cosine, so only its height says which train is meant."""
    ratio = np.ptp(curve.nodes[..., component]) / np.ptp(samples.U[:, component])
    return 0.0 if ratio > KEPT_HEIGHT else float(1 - ratio)


def _height(solution: Solution) -> float:
    return float(np.ptp(solution.iterate.curve.nodes[..., : solution.equations.shown], axis=(0, 1)).max())


def _unless_a_fraction(solution: Solution) -> Solution:
    """Refuse a train that repeats itself, since its start did not."""
    repeats = repeats_of(solution.iterate.curve, solution.equations.n, solution.error)
    if repeats > 1:
        shorter = float(period_of(solution.equations)) / repeats
        raise ProfileError(
            f"it collapses to a wave with a fraction of the period, which repeats itself {repeats} times. "
            f"If you want that one, give the period {shorter:.10g}"
        )
    return solution


def _constant_states(equations: Equations) -> Iterator[np.ndarray]:
    """Near the mean state, with the means that are conserved. An unknown without one starts from 0, 1 and -1."""
    given = np.asarray(equations.left[: equations.shown])
    is_given = np.isin(np.arange(equations.shown), train_geometry(equations).given_means)
    starts = [given]
    if not is_given.all():
        starts += [np.where(is_given, given, value) for value in (1.0, -1.0)]
    found: list[np.ndarray] = []
    for start in starts:
        state = _constant_state_near(equations, start)
        if state is not None and not any(np.allclose(state, other) for other in found):
            found.append(state)
            yield state


def _constant_state_near(equations: Equations, start: np.ndarray) -> np.ndarray | None:
    """A zero of the source that has the conserved means of the start."""
    from scipy.optimize import least_squares

    shown = equations.shown
    added = len(equations.added)

    def source_and_jacobian(state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        laws = local(equations, np.pad(state, (0, added))[None])
        return laws.source[0], laws.dg[0, :, :shown]

    if not all(np.isfinite(part).all() for part in source_and_jacobian(start)):
        return None
    sizes = np.where(start, abs(start), 1.0)
    nearby = start + 0.1 * sizes * np.cos(np.arange(16 * shown).reshape(16, shown) ** 2)
    try:
        means = binding_means(equations, np.pad(nearby, ((0, 0), (0, added))))[:, :shown]
    except InputError:
        means = np.zeros((0, shown))  # it is named once the train is known to exist

    def defects(state: np.ndarray) -> np.ndarray:
        source, _ = source_and_jacobian(state)
        return np.append(source, means @ (state - start))

    def jacobian(state: np.ndarray) -> np.ndarray:
        _, dg = source_and_jacobian(state)
        return np.vstack([dg, means])

    state = least_squares(defects, start, jacobian, x_scale=sizes, ftol=1e-15, xtol=1e-15, gtol=1e-15).x
    source, dg = source_and_jacobian(state)
    is_at_rest = (abs(source) <= 1e-9 * abs(dg) @ sizes).all()
    return state if is_at_rest else None


def _rates(at_rest: Equations, k: np.ndarray) -> np.ndarray:
    """Of the plane waves along x on the mean state, in the user's frame."""
    laws = local(at_rest.moved(speed=np.zeros(())), at_rest.left[None])
    return Dispersion(laws, (k.min(), k.max())).rates(np.array(0), np.outer(k, np.eye(at_rest.dim)[0]))


def _onsets(at_rest: Equations) -> list[Onset]:
    """Those nearest to the user's period and speed come first."""
    wanted = 2 * np.pi / float(period_of(at_rest))

    def growing(k: np.ndarray) -> np.ndarray:
        rates = _rates(at_rest, k)
        return (rates.real > NEUTRAL * abs(rates).max(-1, keepdims=True)).sum(-1)

    def has_growing(count: int, k: float) -> bool:
        return bool(growing(np.array([k]))[0] == count)

    k = wanted * WAVE_NUMBERS
    counts = growing(k)
    onsets = []
    for index in np.flatnonzero(np.diff(counts)):
        if counts[index] > counts[index + 1]:
            inside, outside = index, index + 1
        else:
            inside, outside = index + 1, index
        edge = last_inside(partial(has_growing, counts[inside]), k[inside], k[outside], 1e-7 * k[inside])
        onsets += _isolated_onsets(at_rest, edge)
    onsets.sort(key=lambda onset: abs(np.log(onset.k / wanted)).round(6))
    (rates,) = _rates(at_rest, np.array([wanted]))
    is_neutral = abs(rates.real) <= NEUTRAL * abs(rates).max()
    speeds = sorted(-rates.imag[is_neutral] / wanted, key=lambda speed: abs(speed - at_rest.speed))
    onsets += [Onset(wanted, speed, is_isolated=False) for speed in speeds]
    return onsets[:MOST_ONSETS]


def _isolated_onsets(at_rest: Equations, k: float) -> list[Onset]:
    """At a wave number at which a plane wave has only just begun to grow."""
    (rates,) = _rates(at_rest, np.array([k]))
    slowest = min(rates[rates.real > 0], key=lambda lam: lam.real)
    phase_speed = -slowest.imag / k
    onsets = []
    is_double = (abs(rates - slowest) < 1e-3 * abs(slowest)).sum() > 1
    if is_double:
        onsets += [Onset(k, phase_speed, is_isolated=True, turn=turn) for turn in (1, -1)]
    speeds = {phase_speed}
    if abs(rates - slowest.conjugate()).min() < 1e-6 * abs(slowest):  # a mirror symmetry: it may travel either way
        speeds.add(-phase_speed)
    for speed in sorted(speeds, reverse=bool(at_rest.speed >= 0)):
        onsets.append(Onset(k, speed + 0.0, is_isolated=True))  # the sum turns -0.0 into 0.0
    return onsets


def _neutral_shape(symbol: np.ndarray, sizes: np.ndarray, turn: int, shown: int) -> np.ndarray:
    """A null vector. The entries of the symbol are sums of terms of these sizes."""
    rows, columns = np.ones((2, len(symbol)))
    for _ in range(20):
        rows = 1 / (sizes @ columns + 1e-300)
        columns = 1 / (rows @ sizes + 1e-300)
    _, values, vectors = np.linalg.svd(rows[:, None] * symbol * columns)
    shapes = vectors.conj() * columns
    if turn and shown > 1 and values[-2] < 1e-4:
        leading = linalg.qr(vectors[-2:, :shown], pivoting=True)[2][:2]
        return np.array([1, 1j * turn]) @ np.linalg.solve(shapes[-2:, np.sort(leading)], shapes[-2:])
    return shapes[-1] / abs(shapes[-1, :shown]).max()


def _small_train(at_rest: Equations, onset: Onset) -> Samples:
    """The neutral wave, as tall as it can be while it is weakly nonlinear."""
    equations = at_rest.moved(speed=np.array(onset.speed))
    k = onset.k

    def terms(states: np.ndarray) -> np.ndarray:
        laws = local(equations, states)
        return np.stack([1j * k * laws.A[:, 0], k**2 * laws.viscosity[:, 0, 0], -laws.dg], 1)

    (at_mean,) = terms(np.asarray(at_rest.left)[None])
    sizes = abs(at_mean).sum(0)
    shape = _neutral_shape(at_mean.sum(0), sizes, onset.turn, at_rest.shown)
    heights = 2.0 ** np.arange(-99, 100, 2)
    swings = np.multiply.outer(heights, np.array([shape.real, shape.imag, -shape.real, -shape.imag]))
    states = (at_rest.left + swings).reshape(-1, at_rest.n)
    changes = abs(terms(states) - at_mean).sum(1) @ abs(shape)
    shares = (changes / (sizes @ abs(shape) + 1e-300)).reshape(len(heights), -1).max(1)
    is_too_tall = ~(shares < WEAKLY_NONLINEAR)
    if not is_too_tall.any():
        raise ProfileError("the equations are linear there, so nothing fixes the height of a train")
    x = np.linspace(-np.pi, np.pi, 129) / k
    height = heights[max(int(np.argmax(is_too_tall)) - 1, 0)]
    return Samples(x, at_rest.left + height * np.outer(np.exp(1j * k * x), shape).real, is_smooth=True)
