"""Regions of the lam plane."""

import cmath
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..evans.analytic import LARGEST_NUMBER
from ..support import arguments
from ..support.tracing import detach


class Edge(NamedTuple):
    """A straight piece of a boundary, or an arc of at most a quarter turn about `center`."""

    start: complex
    end: complex
    center: complex | None = None

    @property
    def turn(self) -> float:
        """The angle of an arc."""
        assert self.center is not None
        return cmath.phase((self.end - self.center) / (self.start - self.center))

    def at(self, t: Any) -> Any:
        """The points at these fractions of the way: one, or an array."""
        if self.center is None:
            return self.start + t * (self.end - self.start)
        exp: Any = cmath.exp if isinstance(t, float) else np.exp
        return self.center + (self.start - self.center) * exp(1j * self.turn * t)

    @property
    def length(self) -> float:
        """That of an arc is measured along eight chords."""
        if self.center is None:
            return float(abs(self.end - self.start))
        return float(16 * abs(self.start - self.center) * math.sin(abs(self.turn) / 16))


class Region(ABC):
    @abstractmethod
    def contains(self, lam: Any) -> np.ndarray:
        """Whether points lie in the region, edge included.

        Args:
            lam: complex numbers, of any shape.

        Returns:
            A truth value for each.

        Example:
            >>> import jaxevans as je
            >>> je.Semicircle(1).contains([0.5, -0.5]).tolist()
            [True, False]
        """

    @abstractmethod
    def edges(self) -> list[Edge]:
        """The boundary, anticlockwise. A region that is symmetric about the real axis has symmetric edges."""

    @abstractmethod
    def split(self, fraction: float) -> list["Region"]:
        """Two regions that tile this one. `fraction` is about a half."""

    def boundary(self, count: int = 256) -> np.ndarray:
        """Equally spaced points that run once around the region, anticlockwise.

        Args:
            count: how many.

        Returns:
            A complex array of that length.

        Example:
            >>> import jaxevans as je
            >>> je.Semicircle(1).boundary(64).shape
            (64,)
        """
        edges = self.edges()
        marks = np.cumsum([0, *(edge.length for edge in edges)])
        places = np.arange(arguments.integer("count", count, 1, 10**7)) * marks[-1] / count
        points = []
        for edge, start, end in zip(edges, marks, marks[1:]):
            on_edge = places[(start <= places) & (places < end)]
            points.append(edge.at((on_edge - start) / (end - start)))
        return np.concatenate(points)


def _straight(*corners: complex) -> list[Edge]:
    return [Edge(start, end) for start, end in zip(corners, corners[1:]) if start != end]


def _direction(turns: float) -> complex:
    """exp(2 pi i turns), exactly on the axes."""
    return 1j ** (round(4 * turns) % 4) if (4 * turns).is_integer() else complex(np.exp(2j * np.pi * turns))


@dataclass(frozen=True)
class Sector(Region):
    """The points between two radii and two angles. Angles are in turns."""

    center: complex
    inner: float
    radius: float
    first: float
    last: float

    def contains(self, lam: Any) -> np.ndarray:
        offset = np.asarray(lam) - self.center
        turned = (np.angle(offset) / (2 * np.pi) - self.first) % 1
        return (self.inner <= abs(offset)) & (abs(offset) <= self.radius) & (turned <= self.last - self.first)

    def edges(self) -> list[Edge]:
        span = self.last - self.first
        rays = [_direction(float(turns)) for turns in np.linspace(self.first, self.last, int(np.ceil(4 * span)) + 1)]
        outer = [self.center + self.radius * ray for ray in rays]
        inner = [self.center + self.inner * ray for ray in rays[::-1]]
        arcs = [[Edge(a, b, self.center) for a, b in zip(ring, ring[1:]) if a != b] for ring in (outer, inner)]
        if span == 1 and not self.inner:
            return arcs[0]
        return arcs[0] + _straight(outer[-1], inner[0]) + arcs[1] + _straight(inner[-1], outer[0])

    def split(self, fraction: float) -> list[Region]:
        center = self.center
        inner = self.inner
        radius = self.radius
        first = self.first
        last = self.last
        if last - first == 1 and not inner:
            first = round(fraction * 256) / 1024  # an annulus is cut open, and not along the real axis
            return [Circle(center, fraction * radius), Sector(center, fraction * radius, radius, first, first + 1)]
        if not inner or np.log(radius / inner) > 2 * np.pi * (last - first):
            middle = inner ** (1 - fraction) * radius**fraction if inner else radius * fraction**3
            return [Sector(center, inner, middle, first, last), Sector(center, middle, radius, first, last)]
        middle = first + fraction * (last - first)
        return [Sector(center, inner, radius, first, middle), Sector(center, inner, radius, middle, last)]


def _radius(value: Any) -> float:
    return float(arguments.between("radius", detach(value), 0, LARGEST_NUMBER))


def half_disc(center: complex, radius: float, inner: float) -> Sector:
    """A `Semicircle` about any point of the imaginary axis."""
    return Sector(center, inner, radius, -0.25, 0.25) if center else Semicircle(radius, inner)


class Semicircle(Sector):
    """The half disc Re lam >= 0, |lam| <= radius, in which unstable eigenvalues lie.

    Args:
        radius: of the half disc.
        inner: the points with |lam| < inner are left out, and with them any zero at the origin.

    Returns:
        The region.

    Example:
        >>> import jaxevans as je
        >>> je.count_zeros(lambda lam: lam * (lam - 1), je.Semicircle(2, inner=0.01)).count
        1
    """

    def __init__(self, radius: float, inner: float = 0.0) -> None:
        radius = _radius(radius)
        inner = float(arguments.between("inner", detach(inner), 0, closed=True))
        if inner >= radius:
            raise InputError(f"inner = {inner:g} leaves nothing of the half disc. Choose inner < radius = {radius:g}.")
        super().__init__(0j, inner, radius, -0.25, 0.25)

    def __repr__(self) -> str:
        return f"Semicircle({self.radius:g}{f', inner={self.inner:g}' if self.inner else ''})"


class Circle(Sector):
    """The disc |lam - center| <= radius.

    Args:
        center: a complex number.
        radius: a positive number.

    Returns:
        The region.

    Example:
        >>> import jaxevans as je
        >>> je.count_zeros(lambda lam: lam**2 + 1, je.Circle(1j, 0.5)).count
        1
    """

    def __init__(self, center: complex, radius: float) -> None:
        center = complex(arguments.scalar("center", detach(center), complex))
        radius = _radius(radius)
        if radius < 1e-13 * abs(center):
            raise InputError(f"radius = {radius:g} is lost in the rounding error of the center. Choose a larger one.")
        super().__init__(center, 0.0, radius, -0.5, 0.5)

    def __repr__(self) -> str:
        return f"Circle({self.center:g}, {self.radius:g})"


@dataclass(frozen=True)
class Rectangle(Region):
    """A rectangle whose sides are parallel to the axes.

    Args:
        lower_left: that corner, as a complex number.
        upper_right: the opposite corner.

    Returns:
        The region.

    Example:
        >>> import jaxevans as je
        >>> je.count_zeros(lambda lam: lam**2 + 1, je.Rectangle(-1 - 2j, 1 + 2j)).count
        2
    """

    lower_left: complex
    upper_right: complex

    def __post_init__(self) -> None:
        for name in ("lower_left", "upper_right"):
            object.__setattr__(self, name, complex(arguments.scalar(name, detach(getattr(self, name)), complex)))
        diagonal = self.upper_right - self.lower_left
        if diagonal.real <= 0 or diagonal.imag <= 0:
            raise InputError("upper_right must lie above and to the right of lower_left, as in Rectangle(-1j, 1 + 1j).")

    def contains(self, lam: Any) -> np.ndarray:
        low = np.asarray(lam) - self.lower_left
        high = self.upper_right - np.asarray(lam)
        return (low.real >= 0) & (low.imag >= 0) & (high.real >= 0) & (high.imag >= 0)

    def edges(self) -> list[Edge]:
        low = self.lower_left
        high = self.upper_right
        heights = [low.imag, float(np.clip(0, low.imag, high.imag)), high.imag]
        return _straight(
            *(complex(high.real, y) for y in heights),
            *(complex(low.real, y) for y in heights[::-1]),
            complex(high.real, low.imag),
        )

    def split(self, fraction: float) -> list[Region]:
        low = self.lower_left
        high = self.upper_right
        cut = low + fraction * (high - low)
        diagonal = high - low
        if diagonal.real > diagonal.imag:
            return [Rectangle(low, complex(cut.real, high.imag)), Rectangle(complex(cut.real, low.imag), high)]
        return [Rectangle(low, complex(high.real, cut.imag)), Rectangle(complex(low.real, cut.imag), high)]


@dataclass(frozen=True)
class Notched(Region):
    """A region without small half discs about some points of its boundary, where that runs down the imaginary axis."""

    whole: Region
    notches: tuple[tuple[complex, float], ...]
    """Centers and radii."""

    @classmethod
    def of(cls, region: Region, center: complex, radius: float) -> "Notched":
        if isinstance(region, Notched):
            return cls(region.whole, (*region.notches, (center, radius)))
        return cls(region, ((center, radius),))

    def contains(self, lam: Any) -> np.ndarray:
        is_clear = [abs(np.asarray(lam) - center) >= radius for center, radius in self.notches]
        return self.whole.contains(lam) & np.all(is_clear, 0)

    def edges(self) -> list[Edge]:
        edges = self.whole.edges()
        for center, radius in self.notches:
            edges = [piece for edge in edges for piece in _around(edge, center, radius)]
        # A notch at a corner is cut from two edges, whose ends must then be joined.
        return [
            piece
            for edge, following in zip(edges, edges[1:] + edges[:1])
            for piece in (edge, *_straight(edge.end, following.start))
        ]

    def split(self, fraction: float) -> list[Region]:
        return [Notched(half, self.notches) for half in self.whole.split(fraction)]

    def describe(self) -> str:
        return ", ".join(f"{center:.6g} (by {radius:.1g})" for center, radius in self.notches)

    def __repr__(self) -> str:
        return f"{self.whole!r} without the branch points {self.describe()}"


def _around(edge: Edge, center: complex, radius: float) -> list[Edge]:
    top, right, bottom = center + radius * np.array([1j, 1, -1j])
    is_on_axis = edge.center is None and edge.start.real == edge.end.real == 0
    if is_on_axis and edge.start.imag > top.imag and bottom.imag > edge.end.imag:
        return [Edge(edge.start, top), Edge(top, right, center), Edge(right, bottom, center), Edge(bottom, edge.end)]
    if abs(edge.end - center) < radius:
        return [edge._replace(end=complex(edge.at(1 - radius / edge.length)))]
    if abs(edge.start - center) < radius:
        return [edge._replace(start=complex(edge.at(radius / edge.length)))]
    return [edge]


def check_region(region: Any) -> Region:
    if not isinstance(region, Region):
        raise InputError(f"region must be a Semicircle, a Circle or a Rectangle, not {type(region).__name__}.")
    return region
