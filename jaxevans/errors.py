"""Every error that jaxevans raises on purpose."""

from typing import Self


class JaxEvansError(Exception):
    """Base of every error raised on purpose."""

    lam: complex | None = None
    """The frequency at which it arose, if it belongs to one."""

    def at(self, lam: complex) -> Self:
        self.lam = complex(lam)
        return self


class InputError(JaxEvansError, ValueError):
    """An argument has the wrong shape, type or range."""


class RankineHugoniotError(InputError):
    """The end states and the speed do not make a shock."""


class HypothesisError(InputError):
    """The system or the shock fails a structural hypothesis of the theory."""


class ProfileError(JaxEvansError):
    """No connecting profile exists, or none was found."""


class FrequencyError(JaxEvansError):
    """A frequency lies outside the domain of the Evans function, or beyond a stated limit."""


class ContourError(JaxEvansError):
    """The argument principle gives no trustworthy count on this contour."""


class NearZeroError(ContourError):
    """A value on the contour is too small to be told from its error."""


class ConvergenceError(JaxEvansError):
    """An iteration did not reach its tolerance."""
