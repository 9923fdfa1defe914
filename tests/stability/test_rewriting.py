"""An answer does not depend on how its problem is written. rewritten.py has the problems and the ways."""

import pytest

from rewritten import KINDS, disagreement


@pytest.mark.parametrize("kind", KINDS)
def test_a_rewritten_problem_has_the_same_answer(kind):
    assert disagreement(kind, 0) is None


@pytest.mark.parametrize(("kind", "seed"), [("front", 1000), ("front", 1044), ("jump", 15)])
def test_also_with_a_passive_unknown_in_far_off_units(kind, seed):
    assert disagreement(kind, seed) is None


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_so_have_many(kind):
    assert list(filter(None, (disagreement(kind, seed) for seed in range(2000, 2084)))) == []
