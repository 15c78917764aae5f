"""A deck's *EQUATION cards."""

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.connections import Equations
from hpc_rco.readers.abaqus.cards import Card, Line
from hpc_rco.readers.abaqus.dofs import Dofs
from hpc_rco.readers.abaqus.instances import Cards, Scope
from hpc_rco.readers.abaqus.sets import Sets

#: A line, and on it a node or a set, a degree of freedom and a factor.
_Term = tuple[Line, str, str, str]


def _written(card: Card) -> list[list[_Term]]:
    """Each equation has a line with its number of terms, and then lines of those."""
    equations: list[list[_Term]] = []
    missing = 0
    for line, fields in card.rows():
        if not missing:
            if len(fields) > 1 or not (missing := line.integer(fields[0])):
                raise line.error("*EQUATION needs a line with just the number of its terms")
            equations.append([])
            continue
        missing -= len(fields) // 3
        if len(fields) % 3 or missing < 0:
            raise line.error(
                "*EQUATION needs a node, a degree of freedom and a factor for each term, and as "
                "many terms as it has said"
            )
        equations[-1] += [(line, *term) for term in zip(fields[::3], fields[1::3], fields[2::3])]
    if missing:
        raise card.error(f"lacks the last {missing} of its terms")
    return equations


def _nodes(terms: list[_Term], scope: Scope, sets: Sets) -> Array:
    """(equations, terms). A set in the first term gives an equation for each of its nodes."""
    lists = [sets.in_order(target, scope, line) for line, target, _, _ in terms]
    for (line, target, _, _), nodes in zip(terms, lists):
        if not len(nodes) or len(nodes) not in (1, len(lists[0])):
            raise line.error(
                f"*EQUATION has {len(nodes)} nodes in {target}; a set needs one node, or as many "
                "as the first term's"
            )
    return np.column_stack(np.broadcast_arrays(*lists))


def read_equations(cards: Cards, sets: Sets, dofs: Dofs, dim: int) -> list[Equations]:
    """All as one record. Their degrees of freedom are in the nodes' local axes."""
    places, factors, lengths = list[tuple[int, int]](), [], []
    for card, scope in cards:
        if card.keyword != "EQUATION":
            continue
        card.allow()
        for terms in _written(card):
            rows = _nodes(terms, scope, sets)
            dofs.join(rows.ravel())
            numbers = [(line, line.integer(dof), line.number(f)) for line, _, dof, f in terms]
            for nodes in rows.tolist():
                before = len(places)
                for node, (line, dof, factor) in zip(nodes, numbers):
                    if dim == 2 and dof == 3:  # nothing moves out of the plane
                        continue
                    places.append(dofs.needed(node, dof, line, card.title))
                    factors.append(factor)
                lengths.append(len(places) - before)
    if not places:
        return []
    nodes, axes = np.array(places).T
    vectors = dofs.directions(nodes, axes) * np.array(factors)[:, None]
    term, axes = np.nonzero(vectors)
    row_of = np.repeat(np.arange(len(lengths)), lengths)
    return [Equations(row_of[term], nodes[term], axes, vectors[term, axes])]
