"""Every error that jaxevans raises on purpose."""

from typing import Self


class JaxEvansError(Exception):
    """The base of every error that jaxevans raises on purpose. Its message names the cause and the way out.

    Example:
        >>> import jaxevans as je
        >>> try:
        ...     je.models.burgers(dim=4)
        ... except je.JaxEvansError as error:
        ...     print(type(error).__name__)
        InputError
    """

    lam: complex | None = None
    """The frequency at which it arose, if it belongs to one."""

    def at(self, lam: complex) -> Self:
        self.lam = complex(lam)
        return self


class InputError(JaxEvansError, ValueError):
    """An argument has the wrong shape, type or range, or a user's function cannot be used.

    Example:
        >>> import jaxevans as je
        >>> je.Semicircle(-1)
        Traceback (most recent call last):
        jaxevans.errors.InputError: radius ...
    """


class StorageError(InputError, OSError):
    """A file could not be written, as on a full disk."""


class MissingPackageError(ModuleNotFoundError, InputError):
    """A package that this work needs is not installed, or cannot be imported."""


class RankineHugoniotError(InputError):
    """The end states and the speed do not make a shock.

    Example:
        >>> import jaxevans as je
        >>> je.models.burgers(left=1.0, right=1.0)
        Traceback (most recent call last):
        jaxevans.errors.RankineHugoniotError: the end states are equal...
    """


class HypothesisError(InputError):
    """The system or the shock fails a structural hypothesis of the theory.

    Example:
        >>> import jaxevans as je
        >>> backward = je.System(lambda U, _: U, lambda U, _: U[None] ** 2, lambda U, _: [[[[-1.0]]]])
        >>> je.Shock(backward, [1.0], [-1.0])
        Traceback (most recent call last):
        jaxevans.errors.HypothesisError: ...
    """


class ProfileError(JaxEvansError):
    """No connecting profile exists, or none was found.

    Example:
        >>> import jaxevans as je
        >>> je.solve_profile(je.models.burgers(left=-1.0, right=1.0))
        Traceback (most recent call last):
        jaxevans.errors.ProfileError: ...expansion...
    """


class FrequencyError(JaxEvansError):
    """A frequency lies outside the domain of the Evans function, or beyond a stated limit.

    Example:
        >>> import jaxevans as je
        >>> je.Evans(je.models.burgers())(-5.0)
        Traceback (most recent call last):
        jaxevans.errors.FrequencyError: ...
    """


class ContourError(JaxEvansError):
    """The argument principle gives no trustworthy count on this contour.

    Example:
        >>> import jaxevans as je
        >>> je.count_zeros(je.Evans(je.models.burgers(), "flux"), je.Semicircle(1))
        Traceback (most recent call last):
        jaxevans.errors.ContourError: a zero lies on the contour...
    """

    _symptom: str | None = None
    """If the function is not analytic in the region: how that has shown, without the advice."""


class NearZeroError(ContourError):
    """A value on the contour is too small to be told from its error."""


class ConvergenceError(JaxEvansError):
    """An iteration did not reach its tolerance.

    Example:
        >>> import jax.numpy as jnp
        >>> import jaxevans as je
        >>> je.refine_zero(jnp.exp, 1.0)
        Traceback (most recent call last):
        jaxevans.errors.ConvergenceError: Newton's method ... does not converge...
    """
