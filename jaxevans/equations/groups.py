"""A *group* is a set of equations that act on one another both ways, directly or by way of others.

In the order of its groups a system is block triangular, so its plane waves are those of the groups on their own. The
caller says what counts as acting: `acts_on[i, j]` is whether the equation i acts on the equation j.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int


class GroupSplitting(NamedTuple):
    labels: Int[np.ndarray, " n"]
    """The number of the group of each equation."""
    members: list[np.ndarray]
    """The equations of each group."""
    drives: Bool[np.ndarray, "groups groups"]
    """Whether an equation of the first acts on one of the second."""


def split(acts_on: Bool[np.ndarray, "n n"]) -> GroupSplitting:
    """The groups are the strongly connected components of that graph."""
    if acts_on.all():
        labels = np.zeros(len(acts_on), int)
    else:
        from scipy.sparse import csgraph, csr_array

        _, labels = csgraph.connected_components(csr_array(acts_on), connection="strong")
    is_member = labels == np.arange(labels.max() + 1)[:, None]
    members = [np.flatnonzero(row) for row in is_member]
    return GroupSplitting(labels, members, is_member @ acts_on @ is_member.T)


def with_indirect(acts_on: Bool[np.ndarray, "n n"]) -> Bool[np.ndarray, "n n"]:
    """Whether each equation acts on each other one by way of any others. It counts as acting on itself."""
    reaches = acts_on | np.eye(len(acts_on), dtype=bool)
    for _ in range(len(reaches).bit_length()):
        reaches = reaches @ reaches
    return reaches
