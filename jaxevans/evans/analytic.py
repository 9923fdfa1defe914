"""What counting, Newton's method and tracking know about a function: the interface behind every determinant.

The options that all determinants take are checked here too. Each is normalised in the user's units, unless those are so
extreme that rounding would spoil the bases. Natural ones then serve, which changes it by a factor without zeros.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float

from ..equations.scales import power_of_two
from ..errors import FrequencyError, InputError
from ..subspaces.balancing import settled_balance
from ..subspaces.methods import METHODS
from ..subspaces.solver import Range, Solver
from ..subspaces.values import PLAIN, Lam, Request, Status, Values, Xi
from ..support import arguments
from ..support.internals import unsplit
from ..support.tracing import Numbers, array_module, frozen, is_abstract, is_traced, nan_unless, numbers

MAX_BATCH = 20_000_000
"""The inputs and results of a larger call would take gigabytes."""
LARGEST_NUMBER = 1e100
"""Its cube still fits a double."""
SHARPEST = 1e-11
"""The tightest rtol that a study asks for by itself. Below it, rounding in the profile would decide."""


class Analytic(ABC):
    """A function that is analytic in lam, for each transverse wave number xi."""

    transverse = 0
    """The number of components of xi."""
    rtol = 1e-8
    scale = 1.0
    """A natural size of lam."""
    wave_number = 1.0
    """A natural size of xi."""
    largest_frequency = 1e9
    """Relative to those sizes, or to 1 if that is larger."""
    is_real = False
    """Whether D(conj lam) = conj D(lam) at xi = 0."""
    is_even = False
    """Whether D(lam, -xi) = D(lam, xi). For a real function, that extends its symmetry to every xi."""
    origin_order = 0
    """The least order of the zero that symmetry puts at lam = xi = 0. zeros/origin.py finds what else is there."""
    origin_advice = ""
    """If set, a contour through that zero is refused with this advice, and is not indented."""
    origin_doubt = 0.0
    """A zero this near the origin, relative to `scale`, may be one that only the errors of the input have moved."""
    gaps_may_wind = True
    """If not, `log_gaps` that winds shows essential spectrum inside the contour."""
    kind: object = None
    """What must not change along a family of such functions."""
    solver: Solver | None = None
    """If it is the determinant of W' = A W."""

    @abstractmethod
    def evaluate(self, lam: Lam, xi: Xi, request: Request = PLAIN) -> Values:
        """The values at a batch. A failure shows only in the status."""

    @property
    def inputs(self) -> Any:
        """A pytree of everything that may carry a derivative."""
        return ()

    def detached(self) -> "Analytic":
        """The same function without derivatives in its parameters."""
        return self

    def frozen(self) -> "Analytic":
        """The same, also under `jit`. It may keep them, since this only spares work."""
        return frozen(self) if is_traced(self.inputs) else self

    def sharper(self) -> "Analytic | None":
        """The same function with a much smaller rtol, if there is one."""
        return None

    def require_analytic(self) -> None:  # noqa: B027
        """Refuse if zeros may not be counted or found by Newton's method."""

    def check_region(self, contains: Callable[[np.ndarray], np.ndarray], xi: np.ndarray) -> None:  # noqa: B027
        """Refuse a region that has no meaningful count, for a reason that its boundary may not show."""

    def other_bases(self, polygon: np.ndarray, xi: np.ndarray, request: Request, winding: int) -> Request | None:
        """Where the overlap of the bases winds so often: None if that is harmless, or else a request that cures it."""
        raise NotImplementedError

    def rescaling(self, lam: np.ndarray, nearby: np.ndarray, xi: np.ndarray) -> Numbers:
        """The factor by which the normalisations of `local` values at two close frequencies differ."""
        return 1.0

    def is_branch_point(self, lam: complex, xi: np.ndarray) -> bool:
        """Whether a contour that fails at this point may step around it."""
        return False

    def must_be_analytic(self, lam: np.ndarray, xi: np.ndarray) -> np.ndarray | None:
        """Values, in columns, of whatever the user has written that may have poles. None if there is nothing."""
        return None

    @property
    def leaves_out_origin(self) -> bool:
        """Whether a count at xi = 0 steps round a disc there, which is examined by itself."""
        return self.origin_order > 0

    @property
    def origin_scale(self) -> float:
        """The size of lam that the radius of that disc is measured in."""
        return self.scale

    @property
    def echo_time(self) -> float:
        """The function may hold a term exp(-time lam), which goes on oscillating along the imaginary axis."""
        return 0.0

    def landmarks(self, xi: np.ndarray) -> np.ndarray:
        """Values of lam that a contour must sample, since the function may turn quickly there."""
        return np.zeros(0, complex)

    def branch_points(self, xi: np.ndarray) -> np.ndarray:
        """Values of lam on the imaginary axis at or beside which one is known to lie."""
        return np.zeros(0, complex)

    def describe(self, lam: complex, xi: np.ndarray) -> str:
        """A frequency in words, in the user's own frame."""
        return describe(lam, xi)

    def out_of_range(self) -> str:
        return "lies outside the domain of the function."

    def checked(self, lam: Numbers, xi: Numbers, request: Request = PLAIN) -> Values:
        """`evaluate`, where a failure raises, or gives NaN under jit and vmap."""
        values = self.evaluate(lam, xi, request)
        if is_abstract(values):
            is_sound = values.status == Status.OK
            return values._replace(
                mantissa=nan_unless(is_sound, values.mantissa), slope=nan_unless(is_sound, values.slope)
            )
        status = numbers(values.status)
        if status.any():
            index = int(np.argmax(status))
            raise self.refusal(Status(status[index]), numbers(lam)[index], numbers(xi)[index])
        return values

    def refusal(self, status: Status, lam: complex, xi: np.ndarray) -> FrequencyError:
        reasons = {
            Status.NOT_FINITE: "gives no finite value: the steps across the line do not converge, or the coefficients "
            "are singular there. Try another method, a larger rtol or a smaller frequency.",
            Status.LOST_IN_ROUNDING: "gives a value that is lost in rounding error, because the rates of the modes "
            "are too large for double precision. Use a smaller frequency, or a less stiff problem.",
            Status.BRANCH_POINT: "is at or behind a branch point, where a growing and a decaying mode merge. "
            "Move it to the right.",
            Status.NO_SPLITTING: "lies in or behind the essential spectrum: there is no consistent splitting into "
            "growing and decaying modes at the ends. Move it to the right.",
            Status.OUT_OF_RANGE: self.out_of_range(),
        }
        return FrequencyError(f"{self.describe(lam, xi)} {reasons[status]}").at(lam)

    def within_limit(self, name: str, value: Numbers, natural: Numbers) -> Numbers:
        """The same frequency, or bound on frequencies. One that is too large is refused, or is NaN under jit."""
        xp = array_module(natural)
        limit = self.largest_frequency * xp.maximum(natural, 1.0)
        if is_abstract(value, natural):
            return nan_unless(abs(value) <= limit, value)
        if np.abs(numbers(value)).max(initial=0) > numbers(limit):
            raise FrequencyError(
                f"|{name}| is beyond the limit of {numbers(limit):.0e}, and its natural size is "
                f"{numbers(natural):.0e}. Check its units."
            )
        return value

    def wave_numbers(self, xi: Any) -> Numbers:
        """The caller's xi, with a last axis of length `transverse`."""
        return self.within_limit("xi", arguments.wave_numbers(xi, self.transverse), self.wave_number)

    def single_xi(self, xi: Any) -> Numbers:
        xi = self.wave_numbers(xi)
        if xi.ndim != 1:
            raise InputError("give a single xi here, and loop over the others.")
        return xi

    def solver_xi(self, xi: Numbers) -> Numbers:
        """With any further components that the solver's pencil takes."""
        return xi

    @property
    def further_ranges(self) -> np.ndarray:
        """For each of those components, half the range that gives the whole spectrum."""
        return np.zeros(0)

    def frequencies(self, lam: Any, xi: Any) -> tuple[Numbers, Numbers, tuple[int, ...]]:
        """The caller's frequencies, broadcast and flattened, and their common shape."""
        lam = unsplit(arguments.array("lam", lam, complex))
        given = unsplit(xi)
        xi = unsplit(self.wave_numbers(given))
        try:
            shape = np.broadcast_shapes(lam.shape, xi.shape[:-1])
        except ValueError as error:
            raise InputError(
                f"lam of shape {lam.shape} and xi of shape {np.shape(given)} do not broadcast. "
                "For a grid, pass lam[None, :] and xi[:, None]."
            ) from error
        size = batch_size(shape)
        lam = self.within_limit("lam", lam, self.scale)
        if self.transverse == 0 and is_abstract(given):
            lam = nan_unless(given == 0, lam)
        lam = array_module(lam).broadcast_to(lam, shape).reshape(size)
        return lam, array_module(xi).broadcast_to(xi, (*shape, self.transverse)).reshape(size, self.transverse), shape


def batch_size(shape: tuple[int, ...]) -> int:
    size = math.prod(shape)
    if size > MAX_BATCH:
        raise FrequencyError(f"{size:,} frequencies are beyond the limit of {MAX_BATCH:,} a call. Split the batch.")
    return size


def joint_shape(name: str, array: Numbers, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Of a further argument and the frequencies. Their number is checked before anything of that size is made."""
    try:
        joint = np.broadcast_shapes(array.shape, shape)
    except ValueError as error:
        raise InputError(f"{name} of shape {array.shape} does not broadcast with frequencies of {shape}.") from error
    batch_size(joint)
    return joint


def describe(lam: complex, xi: np.ndarray) -> str:
    return f"lam = {complex(lam):.6g}" + (f" at xi = {', '.join(f'{part:.6g}' for part in xi)}" if len(xi) else "")


def tolerance(rtol: Any) -> float:
    return float(arguments.between("rtol", rtol, 1e-13, 1e-2, closed=True))


def method_name(method: Any) -> str:
    return arguments.choice("method", method, METHODS)


def declared_range(max_lam: Any, max_xi: Any = None) -> Range:
    lam = None if max_lam is None else float(arguments.between("max_lam", max_lam, 0, LARGEST_NUMBER))
    xi = 0.0 if max_xi is None else float(arguments.between("max_xi", max_xi, 0, LARGEST_NUMBER, closed=True))
    return Range(lam, xi)


WIDEST_SPREAD = 1e7
"""Between the natural units of two unknowns."""
FARTHEST_SPEED = 1e4
"""From 1, as a factor."""


def working_units(sizes: Float[np.ndarray, "N N"], always: bool) -> Float[np.ndarray, " N"] | None:
    """Units that balance a matrix whose entries have these sizes, or None if the user's will do."""
    units = settled_balance(sizes)
    return units if always or units.max() > WIDEST_SPREAD * units.min() else None


def working_speed(speeds: np.ndarray, always: bool) -> float:
    """The factor of |xi| in rho, for waves with these speeds."""
    speed = power_of_two(speeds.max(1).min())
    return speed if always or not 1 / FARTHEST_SPEED < speed < FARTHEST_SPEED else 1.0
