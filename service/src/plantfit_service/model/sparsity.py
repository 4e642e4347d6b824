"""What the pattern of the Jacobian decides: whether the model can be of index 1, and the order of elimination."""

import heapq
from collections.abc import Sequence

import numpy as np

from plantfit_service.errors import InputError
from plantfit_service.model.effort import spend
from plantfit_service.model.equations import Equations, rate_field

_SET_ENTRIES_PER_OPERATION = 256


def pair_equations(equations: Equations, pattern: Sequence[set[int]]) -> list[int]:
    """The state that each row determines. `pattern` holds the states that each row depends on."""
    partners = list(range(len(pattern)))
    algebraic = [i for i in partners if equations.algebraic[i]]
    if all(i in pattern[i] for i in algebraic):
        return partners

    from scipy.sparse import csgraph, csr_array

    # The least weight keeps as many states as possible with the equation that the user gave them.
    weights = np.array([[(1 if i == j else 2) * (j in pattern[i]) for j in algebraic] for i in algebraic], float)
    matched = csgraph.maximum_bipartite_matching(csr_array(weights), perm_type="row")
    if (matched < 0).any():
        raise _not_index_one([equations.state_names[algebraic[k]] for k in _underdetermined(weights, matched)])
    for row, column in zip(*csgraph.min_weight_full_bipartite_matching(csr_array(weights)), strict=True):
        partners[algebraic[row]] = algebraic[column]
    return partners


def _underdetermined(weights: np.ndarray, row_of_column: np.ndarray) -> list[int]:
    """The columns that some largest matching leaves without a row."""
    found = [int(column) for column in np.flatnonzero(row_of_column < 0)]
    for column in found:
        spend(1)
        rows = np.flatnonzero(weights[:, column])
        found += np.setdiff1d(np.flatnonzero(np.isin(row_of_column, rows)), found).tolist()
    return sorted(found)


def _not_index_one(names: list[str]) -> InputError:
    cause = (
        f"the model is not of index 1: its equations do not determine {', '.join(names)}. Every algebraic state "
        "needs an equation of its own that contains it; differentiate a constraint on differential states by hand"
    )
    return InputError(rate_field(names[0], algebraic=True), cause)


def elimination_order(pattern: Sequence[set[int]], partners: Sequence[int]) -> list[int]:
    """Rows by least degree first, which keeps the LU factors of chains, trees and arrows free of fill.

    Of equals, the one that has waited longest goes first. A chain is then worked from both ends in turn, and the
    processor overlaps the two.
    """
    row_of = {state: row for row, state in enumerate(partners)}
    neighbours = [{row_of[state] for state in states} - {row} for row, states in enumerate(pattern)]
    for row, others in enumerate(neighbours):
        for other in others:
            neighbours[other].add(row)
    queue = sorted((len(others), 0, row) for row, others in enumerate(neighbours))
    order: list[int] = []
    remaining = set(range(len(pattern)))
    while queue:
        degree, _, row = heapq.heappop(queue)
        if row not in remaining or degree != len(neighbours[row]):
            continue
        if degree == len(remaining) - 1:
            break  # what is left is dense
        spend(degree**2 // _SET_ENTRIES_PER_OPERATION)
        order.append(row)
        remaining.remove(row)
        for other in neighbours[row]:
            neighbours[other] |= neighbours[row]
            neighbours[other] -= {row, other}
            heapq.heappush(queue, (len(neighbours[other]), len(order), other))
    return order + sorted(remaining)
