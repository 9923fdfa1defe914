"""What has no derivative says so. As a plain number it would pass for a constant, and `jax.grad` would give 0."""

from collections.abc import Callable
from functools import wraps
from typing import Any, NoReturn, ParamSpec, TypeVar

import jax

from ..errors import InputError
from .tracing import is_traced

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def refusal(name: str, advice: str) -> InputError:
    return InputError(f"{name} has no derivative, and cannot be traced by JAX. {advice}")


class _Withheld:
    """Any use of it raises an error."""

    def __init__(self, name: str, advice: str) -> None:
        self._name = name
        self._advice = advice

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise refusal(self._name, self._advice)

    def __getattr__(self, attribute: str) -> NoReturn:
        if attribute.startswith("_"):
            raise AttributeError(attribute)
        self._refuse()

    def __repr__(self) -> str:
        return f"<{self._name}, which has no derivative>"

    __array__ = __array_ufunc__ = __jax_array__ = _refuse
    __bool__ = __complex__ = __float__ = __format__ = _refuse
    __getitem__ = __iter__ = __len__ = _refuse
    __abs__ = __neg__ = __pos__ = __round__ = _refuse
    __add__ = __sub__ = __mul__ = __truediv__ = __pow__ = __matmul__ = _refuse
    __radd__ = __rsub__ = __rmul__ = __rtruediv__ = __rpow__ = __rmatmul__ = _refuse
    __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse


jax.tree_util.register_pytree_node(_Withheld, _Withheld._refuse, _Withheld._refuse)


def withheld(name: str, advice: str) -> Any:
    """It stands for one part of a differentiated result, so that the other parts can still be used."""
    return _Withheld(name, advice)


def has_met_a_tracer(error: BaseException | None) -> bool:
    """Whether the error arose inside `eagerly()`, where a user's function used a tracer that it closes over."""
    while error is not None and not isinstance(error, jax.errors.UnexpectedTracerError):
        error = error.__cause__ or error.__context__
    return error is not None


def not_differentiable(advice: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """For a public function that refuses tracers: in its arguments, and in what those close over."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @wraps(function)
        def run(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
            if is_traced(arguments, options):
                raise refusal(function.__name__, advice)
            try:
                return function(*arguments, **options)
            except Exception as error:
                if has_met_a_tracer(error):
                    raise refusal(function.__name__, advice) from None
                raise

        return run

    return decorate
