"""The domain of a profile: what holds at the ends of its mesh, and how it goes on beyond them."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float

from ..equations.laws import Equations
from ..support.tracing import AnyArray, Numbers
from .curves import Curve, Function, Samples, Scales


class Extension(NamedTuple):
    """Samples of U, made into a function on the whole domain."""

    function: Function
    core: Samples
    """Those that it keeps."""
    edges: np.ndarray
    """Of a first mesh."""


class EndConditions(Protocol):
    """The weighted conditions that close a curve of V, as a pytree. See numerics/least_squares.py for their rows."""

    def defects(
        self, equations: Equations, edges: Numbers, nodes: Numbers, flux: Numbers, source: Numbers
    ) -> tuple[Numbers, Numbers]:
        """Of the first rows and of the last. f^1 and g are given at the left and at the right state."""

    def jacobian(self, equations: Equations, nodes: Numbers) -> tuple[Numbers, Numbers]:
        """In the first node and in the last."""

    def sums(self, edges: Numbers) -> Numbers:
        """What the last rows take from all nodes, if anything."""

    def emphasis(self, edges: Numbers) -> Float[AnyArray, " M"]:
        """A factor of the defects on each interval."""


class Domain(ABC):
    """What the solver asks about the ends of a mesh. One belongs to one set of equations."""

    states: Float[np.ndarray, "2 2*n"]
    """V at the left and at the right state."""
    may_be_constant = False
    """Whether a constant state counts as a profile. If not, the solver keeps away from it."""
    longest = np.inf
    """No profile is taken to change over a greater length."""

    def least_ranges(self, ranges: np.ndarray) -> np.ndarray:
        """What the components of U are measured against at least, if they have these ranges."""
        return np.zeros_like(ranges)

    @abstractmethod
    def of(self, equations: Equations) -> "Domain":
        """That of nearby equations."""

    @property
    @abstractmethod
    def mode_counts(self) -> tuple[int, ...]:
        """The number of modes that decay at each end. A step that changes them has left its branch of profiles."""

    @abstractmethod
    def curve(self, edges: np.ndarray, nodes: np.ndarray) -> Curve:
        """With its continuation beyond the mesh."""

    @abstractmethod
    def extended(self, samples: Samples, scales: Scales, distance: float) -> Extension:
        """From samples that are centred at x = 0. What lies within this distance of its limit is replaced."""

    @abstractmethod
    def boundary(self, curve: Curve, scales: np.ndarray, length: float) -> EndConditions:
        """For profiles near this curve, whose V has these scales, and which change over this length."""

    @abstractmethod
    def truncation(self, curve: Curve, scales: Scales) -> Float[np.ndarray, " 2"]:
        """The error that comes from each end of the mesh."""

    @abstractmethod
    def lengthened(self, curve: Curve, scales: Scales, error: float) -> Curve:
        """So far that the truncation is well below this error."""

    @abstractmethod
    def shortened(self, curve: Curve, scales: Scales, error: float) -> Curve:
        """As far as the truncation stays below this error."""
