"""The splitting of equations into groups that act on one another both ways."""

import numpy as np
import pytest

from jaxevans.equations.groups import split, with_indirect


def test_a_cycle_is_one_group_and_what_it_drives_is_another():
    acts_on = np.zeros((5, 5), bool)
    acts_on[[0, 2, 3, 3], [2, 3, 0, 1]] = True
    labels, members, drives = split(acts_on)
    assert sorted(group.tolist() for group in members) == [[0, 2, 3], [1], [4]]
    assert drives[labels[0], labels[1]] and not drives[labels[1], labels[0]]
    assert not drives[labels[4]].any()


@pytest.mark.parametrize("density", [0, 0.1, 0.2, 0.4, 1])
def test_two_equations_share_a_group_exactly_if_each_reaches_the_other(density):
    acts_on = np.random.default_rng(0).random((9, 9)) < density
    reaches = np.linalg.matrix_power(np.eye(9) + acts_on, 8) > 0
    labels = split(acts_on).labels
    assert (with_indirect(acts_on) == reaches).all()
    assert ((labels[:, None] == labels) == (reaches & reaches.T)).all()
