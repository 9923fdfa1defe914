"""Whether JAX compiles."""

from contextlib import contextmanager

import jax

_listeners = []


def _notice(event, *_, **details):
    if event.endswith("jaxpr_to_mlir_module_duration"):
        for found in _listeners:
            found.append(details.get("fun_name"))


jax.monitoring.register_event_duration_secs_listener(_notice)


@contextmanager
def compilations():
    """The names of the programs that are lowered inside it, whether or not the cache on disk then holds them."""
    _listeners.append([])
    try:
        yield _listeners[-1]
    finally:
        _listeners.pop()
