"""`Wall`, and the `Wave` that has one or two of them."""

from typing import Any

import equinox as eqx
import numpy as np

from ...equations.added_modes import with_rate
from ...equations.by_name import FiniteEnd
from ...equations.planar import SIDES, Planar, as_given, may_be_rounded, no_polish, parameters_in
from ...equations.scales import power_of_two
from ...equations.system import System, number_of_unknowns
from ...errors import InputError
from ...support import arguments
from ...support.program import own_copy
from ...support.pytrees import HoldsFunctions
from ...support.tracing import Numbers, detach, eagerly, is_abstract
from ...text import syntax
from ...text.tokens import spelt_out
from ..front.profile import FrontGeometry
from ..front.wave import Wave, at_rest
from .bound import bind_walls, walls_of
from .conditions import Function, RecordedFunction, _checked_place, checked_conditions, parameters_of
from .posedness import require_right_numbers
from .profile import WallGeometry

USUAL_LENGTHS = (1 / 16, 64)
"""Between walls that are this far apart, the modes that the reduction of typed equations adds keep their usual rate."""


class Wall(HoldsFunctions, FiniteEnd, eqx.Module):
    """A boundary at a finite x, which stands where an end state of a `Wave` would.

    Args:
        conditions: text in the syntax of typed equations, such as "u = 1; v_x = -kappa*v". A comma may stand between
            conditions, and "u = u_x = 0" is two of them. Or a function of (U, U_x, params), written with `jax.numpy`,
            that returns the numbers that must vanish. None or "" is a wall without any, as at a supersonic outflow.
        at: its place x: a number, or an expression in the parameters, such as "L".

    Returns:
        The wall, a value whose attributes are its arguments. Its names are checked when a wave is built.

    Raises:
        InputError: for a slip in the text, with a mark under the place.

    Example:
        >>> import jaxevans as je
        >>> je.Wall("u = 1; v_x = -kappa*v", at=0.0)
        Wall('u = 1; v_x = -kappa*v', at=0.0)
        >>> je.Wall(lambda U, U_x, params: [U[0] - 1, U_x[1] + params["kappa"] * U[1]], at="L")
        Wall(<lambda>, at='L')
    """

    conditions: "str | Function | RecordedFunction" = eqx.field(static=True)
    _at_number: Numbers
    _at_text: str | None = eqx.field(static=True)

    def __init__(self, conditions: str | Function | None, at: Numbers | str = 0.0) -> None:
        self.conditions = checked_conditions(conditions)
        if isinstance(at, str):
            syntax.expression(at)
            self._at_number = None
            self._at_text = at
        else:
            self._at_number = _checked_place(at)
            self._at_text = None

    @property
    def at(self) -> Numbers | str:
        """Its place x, as given."""
        return self._at_number if self._at_text is None else self._at_text

    @property
    def _wave_class(self) -> type[Planar]:
        return WaveAtWall

    def __repr__(self) -> str:
        conditions = self.conditions
        shown = repr(conditions) if isinstance(conditions, str) else getattr(conditions, "__name__", "<function>")
        place = "traced" if is_abstract(self.at) else repr(np.asarray(detach(self.at)).tolist())
        return f"Wall({shown}, at={place})"


class WaveAtWall(Wave):
    """What `Wave` makes if a `Wall` is one of its ends. Its `left` and `right` are then those walls."""

    def __init__(self, system: System, left: Any, right: Any, speed: Any = 0.0, params: Any = None) -> None:
        arguments.instance(system, System, 'a System, as from je.System.parse("u_t = u_xx - u")')
        ends = (left, right)
        walls = [end if isinstance(end, Wall) else None for end in ends]
        open_sides = [side for side in (0, 1) if walls[side] is None]
        if open_sides:
            state = ends[open_sides[0]]
            names = (SIDES[open_sides[0]],) * 2
        else:
            state = [0.0] * number_of_unknowns(system, params, "Give it `names`.")
            names = SIDES
        of_walls = set().union(*(parameters_of(wall, system) for wall in walls if wall))
        equations, kept = as_given(
            system, state, state, speed, params, *of_walls, geometry=FrontGeometry(), names=names
        )
        self.polish = no_polish(equations)
        if open_sides:
            equations, self.polish = at_rest(system, equations, kept, may_be_rounded(system, state), names)

        self.in_expressions = parameters_in(state, speed)
        self.params = own_copy(_with_those_of_walls(system, kept, params, of_walls))
        with eagerly(equations, params, walls):
            bound = bind_walls(walls, system, equations, self.params)
        pattern = Planar(system, self.params, equations.moved(geometry=WallGeometry(bound)), self.polish, ())
        if not is_abstract(pattern):
            with eagerly():
                _check(detach(pattern))
        pattern = _with_fitting_rate(pattern)
        self.system = pattern.system
        self.equations = pattern.equations

    @property
    def left(self) -> Any:
        """The `Wall` on the left, or the state at x_1 = -infinity."""
        return self._end(0, super().left)

    @property
    def right(self) -> Any:
        """The `Wall` on the right, or the state at x_1 = +infinity."""
        return self._end(1, super().right)

    def _end(self, side: int, state: Numbers) -> Any:
        bound = walls_of(self.equations)[side]
        return state if bound is None else bound.stated(self.params)

    @property
    def kind(self) -> str:
        """Always "wall"."""
        return "wall"

    def __repr__(self) -> str:
        if is_abstract(self.equations):
            return "Wave(traced)"
        plain = detach(self)
        left, right, speed = (
            repr(part) if isinstance(part, Wall) else np.array2string(np.asarray(part), precision=8)
            for part in (plain.left, plain.right, plain.speed)
        )
        names = f"U=({', '.join(self.system.names)}), " if self.system.names else ""
        return f"Wave(wall, d={self.dim}, {names}left={left}, right={right}, speed={speed})"


def _with_those_of_walls(system: System, kept: Any, params: Any, of_walls: set[str]) -> Any:
    """Of the params of typed equations, only their own are `kept` as yet."""
    if system.typed is None:
        return kept
    used = {name: value for name, value in (params or {}).items() if spelt_out(name) in of_walls}
    return kept | {name: arguments.scalar(f"params[{name!r}]", value)[()] for name, value in used.items()}


def _check(pattern: Planar) -> None:
    """Between two walls, the conditions can be counted only once a state is known."""
    left, right = walls_of(pattern.equations)
    if left and right and not left.place < right.place:
        raise InputError(
            f"the left wall stands at x = {float(left.place):g} and the right one at x = {float(right.place):g}. "
            'Give each its place, with the left one first, as in Wall("u = 0", at=1.0).'
        )
    if not (left and right):
        require_right_numbers(_with_fitting_rate(pattern).equations)


def _with_fitting_rate(pattern: Planar) -> Planar:
    """Of the modes that the reduction adds. Beside one wall they must grow away from it, and so are excluded."""
    equations = pattern.equations
    if not equations.added_rates:
        return pattern
    rate = abs(equations.added_rates[0])
    left, right = walls_of(equations)
    if left is None:
        return with_rate(pattern, -rate)
    if right is None or is_abstract(left, right):
        return pattern
    length = float(detach(right.place - left.place))
    is_usual = USUAL_LENGTHS[0] <= length <= USUAL_LENGTHS[1]
    return pattern if is_usual else with_rate(pattern, rate / power_of_two(length))
