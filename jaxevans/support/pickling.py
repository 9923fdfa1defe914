"""Pickling of objects that hold a user's functions, which may be lambdas or live in a notebook."""

import copy
import pickle
from typing import Any, Self


def dumps(value: Any) -> bytes:
    import cloudpickle

    return cloudpickle.dumps(value)


class HoldsFunctions:
    """Lets the standard `pickle` store an object's functions, by value where they cannot be imported."""

    def __getstate__(self) -> bytes:
        return dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        other = object.__new__(type(self))
        vars(other).update(copy.deepcopy(vars(self), memo))
        return other
