"""States, parameters and functions of x as the user gives and gets them: by name, and without the added unknowns.

U holds the user's real unknowns first. A complex unknown psi is two of them, named psi.re and psi.im.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..support import arguments
from ..support.tracing import Numbers, array_module
from ..text.pde import names_in, value_of
from ..text.tokens import spelt_out
from .system import System


class FiniteEnd(ABC):
    """What a user may give in place of an end state, such as a wall."""

    @property
    @abstractmethod
    def _wave_class(self) -> type:
        """That of a wave with such an end."""


def places_of(system: System, name: Any) -> list[int]:
    """Of the one or two components of U that have this name."""
    if system.names is None:
        raise InputError(f"this system has no names, so {name!r} means nothing. Give System(..., names=[...]).")
    places = {own: [index] for index, own in enumerate(system.names)}
    for own in system.typed.complex if system.typed else ():
        places[own] = places[f"{own}.re"] + places[f"{own}.im"]
    name = spelt_out(name) if system.typed and isinstance(name, str) else name
    return places[arguments.choice("name", name, places)]


def by_place(system: System, what: str, given: Mapping[Any, Any], params: Any, x: Any = None) -> dict[int, Numbers]:
    """From values by name. Each is a number or an expression; or if x is given, also an array or a function of x."""
    found: dict[int, Numbers] = {}
    for name, value in given.items():
        places = places_of(system, name)
        value = value(x) if callable(value) and x is not None else value
        value = evaluated(value, params, x, is_complex=len(places) > 1)
        if x is None:
            value = arguments.scalar(f"{what}[{name!r}]", value, complex if len(places) > 1 else float)
        elif np.iscomplexobj(value) and len(places) == 1:
            raise InputError(f"{what}[{name!r}] is complex, but the unknown is real. List it in `complex`.")
        if any(place in found for place in places):
            raise InputError(f"{what} gives {name} twice. Keep one.")
        found |= zip(places, (array_module(value).real(value), array_module(value).imag(value)))
    return found


def evaluated(value: Any, params: Any, x: Any = None, is_complex: bool = False) -> Any:
    """Text is an expression in the parameters, and in x if that is given. Anything else stays as it is."""
    if not isinstance(value, str):
        return value
    given = params if isinstance(params, Mapping) else {}
    used = names_in(value)
    variables = {
        spelt_out(name): arguments.scalar(f"params[{name!r}]", own) if spelt_out(name) in used else own
        for name, own in given.items()
        if isinstance(name, str)
    }
    return value_of(value, variables if x is None else variables | {"x": x}, is_complex)


def names_used_by(*values: Any) -> set[str]:
    """In the expressions among these values, or among their entries."""
    used: set[str] = set()
    for value in values:
        entries = (
            value.values() if isinstance(value, Mapping) else value if isinstance(value, list | tuple) else [value]
        )
        used.update(*(names_in(entry) for entry in entries if isinstance(entry, str)))
    return used


def state_of(system: System, side: str, value: Any, params: Any) -> Numbers:
    """The whole of U at an end, where every added unknown is 0."""
    if isinstance(value, FiniteEnd):
        raise InputError(f"{side} must be a constant state here. A {type(value).__name__} is for a Wave.")
    if callable(value):
        raise InputError(f"{side} must be a constant state, not a function. For a wave train, use PeriodicWave.")
    if system.typed and not isinstance(value, Mapping):
        value = named(system, side, value)
    if isinstance(value, Mapping):
        parts = by_place(system, side, value, params)
        names = system.names or ()
        if missing := [name for place, name in enumerate(names) if place not in parts]:
            raise InputError(f"{side} has no value for {', '.join(missing)}. Give one for each unknown.")
        value = [*(parts[place] for place in range(len(names))), *[0.0] * len(system.added)]
    state = arguments.array(side, value)
    if state.ndim > 1 or not state.size:
        raise InputError(f"{side} must be a state of shape (n,), not {state.shape}.")
    return state.reshape(-1)


def named(system: System, side: str, value: Any) -> dict[str, Any]:
    """A list has an entry for each unknown, or for each real one."""
    assert system.typed is not None
    pde = system.typed.pde
    entries = list(value) if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0 else [value]
    for names in (pde.unknowns, pde.components):
        if len(names) == len(entries):
            return dict(zip(names, entries))
    example = ", ".join(f"{name!r}: ..." for name in pde.unknowns)
    raise InputError(
        f"{side} has {len(entries)} entries, but the unknowns are {', '.join(pde.unknowns)}. Write {{{example}}}."
    )


def checked_params(system: System, params: Any, used_elsewhere: set[str]) -> Any:
    """For typed equations, a real number for each of their parameters, and nothing else."""
    if system.typed is None:
        return params
    pde = system.typed.pde
    params = {} if params is None else params
    if not isinstance(params, Mapping) or not all(isinstance(name, str) for name in params):
        example = ", ".join(f"{name!r}: 1.0" for name in pde.parameters)
        raise InputError(f"params must give the parameters by name, as in params={{{example}}}, not {params!r}.")
    spellings = {spelt_out(name): name for name in params}
    if len(spellings) < len(params):
        raise InputError("params gives a Greek letter twice, as a letter and by its name. Keep one.")
    pde.refuse_called_names(spellings)
    for name in pde.parameters:
        if name not in spellings:
            raise pde.missing_value(name, list(spellings))
    for name in spellings:
        if name not in pde.parameters and name not in used_elsewhere:
            raise pde.spare_value(name)
    return {
        name: arguments.scalar(f"params[{name!r}]", value)[()]
        for name, value in params.items()
        if spelt_out(name) in pde.parameters
    }


def shown(system: System, states: Numbers, name: Any = None) -> Numbers:
    """The user's part of the last axis, or the one unknown with this name."""
    if name is None:
        return states[..., : len(system.names)] if system.added and system.names else states
    first, *others = places_of(system, name)
    return states[..., first] + 1j * states[..., others[0]] if others else states[..., first]
