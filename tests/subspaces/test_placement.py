"""Which work would go to a GPU. JAX is made to claim that it has one."""

from collections import defaultdict

import jax
import numpy as np
import pytest

import jaxevans as je
from jaxevans.cli import info, main
from jaxevans.subspaces import backends, entry, placement
from jaxevans.subspaces.cuda import evaluation
from jaxevans.support import settings


@pytest.fixture
def sent(monkeypatch, instruction_sets):
    """The back end and the size of each batch that is offered to the GPU. The extension computes them all."""
    batches = set()

    def by_twin(line, tables, lam, xi, request):
        batches.add(("twin", len(lam)))
        return backends.NATIVE.evaluate(line, tables, lam, xi, request)

    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(entry, "JAX", backends.JAX._replace(evaluate=by_twin))
    monkeypatch.setattr(evaluation, "in_chunks", lambda *arguments: batches.add(("kernels", len(arguments[3]))))
    monkeypatch.setattr(placement, "_spent_on_cpu", defaultdict(float))
    return batches


def test_small_and_sequential_work_stays_on_the_cpu(sent, monkeypatch):
    platforms = set()

    def listen(*_, **__):
        platforms.add(settings.current_platform())

    shock = je.models.burgers(dim=2)
    D = je.Evans(shock)
    jax.monitoring.register_event_duration_secs_listener(listen)
    jax.clear_caches()
    try:
        assert je.check_stability(shock).verdict == "stable"
        je.track_zero(lambda left: je.Evans(je.models.burgers(left, dim=2)), [1.0, 1.1], 0.0, xi=0.1)
        je.solve_profile(je.models.burgers(1.5), method="shooting")
        D(np.ones(49_999), 0.3)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert (sent, platforms) == (set(), {"cpu"})


def test_the_kernels_are_set_up_once_the_cpu_would_have_taken_as_long(sent, monkeypatch):
    D, lam = je.Evans(je.models.burgers(dim=2), rtol=1e-4), np.ones(65_536)
    D(lam, 0.3)
    assert not sent
    monkeypatch.setattr(placement, "seconds_of_set_up", lambda *_: 2.5 * len(lam) * placement.seconds_on_cpu(2))
    D(lam, 0.3)
    assert not sent
    D(lam, 0.3)
    assert ("kernels", len(lam)) in sent
    assert all(name == "kernels" for name, _ in sent)


def test_the_user_may_choose_the_size(sent, monkeypatch):
    shock = je.models.burgers(dim=2)
    monkeypatch.setenv("JAXEVANS_DEVICE_BATCH", "1e3")
    for count in (999, 1000):
        je.Evans(shock, method="riccati")(np.ones(count), 0.3)
        je.Evans(shock, method="tabulated")(np.ones(count), 0.3)
    assert sent == {("kernels", 1000), ("twin", 1000)}
    monkeypatch.setenv("JAXEVANS_DEVICE_BATCH", "many")
    with pytest.raises(je.InputError, match="JAXEVANS_DEVICE_BATCH must be a number"):
        je.Evans(shock)(1.0)


def test_only_a_huge_batch_repays_the_compiling_of_the_twin(mhd, instruction_sets, monkeypatch):
    monkeypatch.setattr(placement, "cores", lambda: 2)
    assert 1e6 < placement.largest_native_batch(mhd.core.solver.line, beside_accelerator=True) < 1e9


def test_the_twin_never_replaces_cores_that_are_faster(mhd, instruction_sets, monkeypatch):
    monkeypatch.setattr(placement, "cores", lambda: 64)
    assert placement.largest_native_batch(mhd.core.solver.line, beside_accelerator=True) == np.inf


def test_info_gives_the_rule(sent, capsys):
    assert main(["info"]) == 0
    assert "native below 50,000 frequencies, and the GPU for more once they repay" in capsys.readouterr().out
    host = info.Timing(set_up=0.5, each=2e-5)
    assert "from 500,000 frequencies" in info.break_even(host, info.Timing(set_up=10, each=1e-6))
    assert "slower at every size" in info.break_even(host, info.Timing(set_up=10, each=3e-5))
