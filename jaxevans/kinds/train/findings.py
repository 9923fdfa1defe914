"""The doubts and remarks that the verdict on a wave train adds to those of stability/findings.py, and their words."""

from dataclasses import dataclass
from enum import Enum, auto

from ...stability import wording
from ...stability.findings import Record


class TrainDoubt(Enum):
    UNSEARCHED = auto()
    UNKNOWN_SIDE = auto()


class TrainRemark(Enum):
    EVERY_EXPONENT = auto()
    LISTED_EXPONENTS = auto()
    OFF_AXIS = auto()


@dataclass(frozen=True)
class FewDirections:
    count: int


@dataclass(frozen=True)
class UnconfirmedGrowth:
    place: str
    """As the Evans function describes it."""


@dataclass(frozen=True)
class UnmatchedEigenvalue:
    place: str
    """Likewise."""


@dataclass(frozen=True)
class FasterGrowthNotExcluded:
    message: str
    """Of the error that has ended a scan."""


@dataclass(frozen=True)
class ExpandedOrigin:
    radius: float
    order: int


@dataclass(frozen=True)
class LeastPeriod:
    period: float


PHRASES: dict[Record, str] = {
    TrainDoubt.UNSEARCHED: "the search for narrow bands could not resolve this train. List the wave numbers in `xi`",
    TrainDoubt.UNKNOWN_SIDE: (
        "a Bloch curve next to lam = 0 is within its error of the axis, so its side is unknown. That happens where "
        "the pulses or fronts of a train are too far apart to feel each other: check a single one"
    ),
    TrainRemark.EVERY_EXPONENT: (
        "Every Floquet exponent is covered, by following the multipliers along the edge of that region."
    ),
    TrainRemark.LISTED_EXPONENTS: "Only the listed Floquet exponents are covered, by a winding number for each.",
    TrainRemark.OFF_AXIS: "Spectrum lies on or very near the imaginary axis, so the scans keep to the right of it.",
}


def in_words(record: Record) -> str:
    match record:
        case TrainDoubt() | TrainRemark():
            return PHRASES[record]
        case FewDirections(count):
            return f"only {count} directions of xi were examined. List those that you mean in `xi`"
        case UnconfirmedGrowth(place):
            return f"Hill's method on two grids finds growth that D cannot confirm: {place}"
        case UnmatchedEigenvalue(place):
            return f"Hill's method on two grids finds an unstable eigenvalue where D has no zero: {place}"
        case FasterGrowthNotExcluded(message):
            return f"faster growth is not excluded, since {message}"
        case ExpandedOrigin(radius, order):
            return (
                f"The Bloch curves in the disc |lam| < {radius:.2g} are expanded about the origin, "
                f"where D has a zero of order {order}."
            )
        case LeastPeriod(period):
            return f"The exponents belong to the least period, {period:.10g}."
    return wording.no_words(record)
