"""What a verdict finds, as records. wording.py makes the sentences, and a kind of wave words the records that it adds.

A `message` is that of an error, and a `size` is an |xi| in the user's units.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from typing import TYPE_CHECKING, NamedTuple

from ..zeros.origin import Origin

if TYPE_CHECKING:
    from .slices import Slice

COARSEST = 1e-3
"""The largest resolution of a "stable", relative to the slowest natural rate."""

Record = Hashable
"""Any of those below, or one of a kind of wave. Records of different types are never equal."""


class Doubt(Enum):
    """Those that need no numbers."""

    ENDLESS_EIGENVALUES = auto()
    UNBOUNDED_XI = auto()
    UNPLACED_EDGE = auto()
    LOST_IN_ERROR = auto()
    UNRESOLVED_NEAR_AXIS = auto()


class Remark(Enum):
    NO_SLICE_ON_AXIS = auto()


class Source(Enum):
    """Of a cut-off."""

    USER = auto()
    ENERGY = auto()
    FROZEN = auto()


class Sources(NamedTuple):
    """Of the cut-offs in |lam| and in |xi|. None stands for one that is not needed, or that nothing gives."""

    lam: Record = None
    xi: Record = None


class InviscidStability(IntEnum):
    """Stability without viscosity. Over several directions of xi, the last of these that occurs is the answer."""

    NOT_EXAMINED = auto()
    NOT_DEFINED = auto()
    UNIFORM = auto()
    WEAK_OR_UNIFORM = auto()
    WEAK = auto()
    UNRESOLVED = auto()
    UNSTABLE = auto()


@dataclass(frozen=True)
class InviscidStatus:
    stability: InviscidStability
    detail: str = ""
    """The wave for which it is not defined, or the message of the error that leaves it unresolved."""


NOT_EXAMINED = InviscidStatus(InviscidStability.NOT_EXAMINED)


@dataclass(frozen=True)
class Failure:
    message: str


@dataclass(frozen=True)
class ZeroOnContour:
    lam: complex


@dataclass(frozen=True)
class NotAnalytic:
    symptom: str
    """How a contour has shown it."""


SliceFailure = Failure | ZeroOnContour | NotAnalytic


@dataclass(frozen=True)
class TranslationFault:
    x: float
    defect: float
    """Relative to the size of the profile's derivative."""


@dataclass(frozen=True)
class NoCutoff:
    message: str


@dataclass(frozen=True)
class RingFailure:
    """Of the count on a half ring beyond the cut-off."""

    message: str


@dataclass(frozen=True)
class Retreat:
    """A slice was counted only up to this radius, since its first count failed."""

    radius: float
    failure: Record


@dataclass(frozen=True)
class StillUnstable:
    size: float


@dataclass(frozen=True)
class NoLongWaveLimit:
    size: float


@dataclass(frozen=True)
class UnresolvedSize:
    size: float


@dataclass(frozen=True)
class UnresolvedDirections:
    count: int


@dataclass(frozen=True)
class Objection:
    """An unstable eigenvalue of the second method that the counts lack, in the user's frame."""

    lam: complex
    xi: tuple[float, ...]
    is_zero: bool
    """Whether D vanishes there."""


@dataclass(frozen=True)
class OutsideBounds:
    """The user's bounds leave it out, so it is only a remark."""

    objection: Objection


@dataclass(frozen=True)
class CoarseResolution:
    resolution: float
    slowest_rate: float
    cause: Record


@dataclass(frozen=True)
class DifferentVerdicts:
    """On a profile and on its `others`."""

    verdicts: tuple[str, ...]


@dataclass(frozen=True)
class EndWave:
    """A plane wave that grows on an end state, in the user's frame."""

    side: int
    k: float
    """Its wave number across the front."""
    xi: tuple[float, ...]
    lam: complex


@dataclass(frozen=True)
class LinearEndWave:
    """Likewise for a `LinearEvans`."""

    side: int
    k: float | None
    """None if lam is known only to lie in or behind the essential spectrum."""
    lam: complex


@dataclass(frozen=True)
class NearOrigin:
    """An eigenvalue of a `LinearEvans` that may be that of translation."""

    lam: complex


class Findings(NamedTuple):
    """Of the search for the unstable eigenvalues of one profile."""

    slices: list["Slice"]
    doubts: list[Record]
    bands: Sequence[tuple[float, float]] = ()
    inviscid: InviscidStatus = NOT_EXAMINED
    misfit: float | None = None
    """How far log D is from its high-frequency form, on the outer edge of the first half ring."""
    origin: Origin | None = None
    off_axis: float = 0.0
    """See `ZeroCounter` for both."""
    resolution: float = 0.0
    sources: Sources = Sources()
    remarks: Sequence[Record] = ()
    """On what the verdict leaves out."""
    instabilities: tuple[str, ...] = ()
    """Their names, as `Report` has them."""

    @property
    def verdict(self) -> str:
        if self.instabilities or any(piece.count for piece in self.slices):
            return "unstable"
        if self.doubts or any(piece.problem for piece in self.slices):
            return "inconclusive"
        return "stable"


def unless_fine(resolution: float, slowest_rate: float, cause: Record) -> list[Record]:
    """The doubt that a resolution raises, if it is too coarse for "stable"."""
    if resolution <= COARSEST * slowest_rate:
        return []
    return [CoarseResolution(resolution, slowest_rate, cause)]
