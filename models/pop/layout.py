"""Which matrices a moment relaxation has, and whether it is small enough to solve."""

import math
from collections import defaultdict
from collections.abc import Sequence, Set
from dataclasses import dataclass

from gridverdict.models.contract.errors import InputError
from gridverdict.models.numerics.cliques import chordal_cliques
from gridverdict.models.numerics.polynomial import Monomial, Polynomial, monomials
from gridverdict.models.numerics.problem import Problem

# An interior-point step factors a dense block with one row for each distinct entry of a matrix, so its time goes with
# the sixth power of the matrix's rows.
MAX_ROWS = 70
MAX_ENTRIES = 12_000


class TooLarge(InputError):
    """A relaxation past the size limit."""


@dataclass(frozen=True)
class Block:
    """The localising matrix of `problem.nonnegative[constraint]`. Constraint 0 is 1, which gives a moment matrix."""

    constraint: int
    basis: list[Monomial]


@dataclass(frozen=True)
class Layout:
    """The structure of a sparse moment relaxation: its cliques of variables and its matrices."""

    order: int
    cliques: list[list[int]]
    blocks: list[Block]
    shifts: list[list[Monomial]]  # for each equality, the monomials that multiply it


def least_order(problem: Problem) -> int:
    degree = max(p.degree for p in (problem.objective, *problem.equalities, *problem.inequalities))
    return max(1, math.ceil(degree / 2))


def lay_out(problem: Problem, order: int, slacks: Set[int] = frozenset(), mirrored: Set[int] = frozenset()) -> Layout:
    """One moment matrix for each clique of variables, and each constraint localised on a clique that holds it.

    `slacks` are kept out of the cliques, where many of them would be dear. They count as of degree 2. If negating
    all of `mirrored` changes no polynomial, moments that are odd in them vanish, and each matrix splits in two.
    """
    constraints = (*problem.equalities, *problem.nonnegative)
    homes: dict[int, set[int]] = defaultdict(set)
    for p in constraints:
        for slack in p.variables & slacks:
            homes[slack] |= p.variables - slacks

    def support(p: Polynomial) -> set[int]:
        own = p.variables
        if len(own) > 1 and own <= slacks:
            return set()
        return (own - slacks).union(*(homes[slack] for slack in own & slacks))

    def spare_degree(p: Polynomial) -> int:
        return 2 * order - max((len(m) + sum(i in slacks for i in m) for m in p.terms), default=0)

    if order < least_order(problem):
        raise InputError(f"order {order} is too low: the degree of this problem needs order {least_order(problem)}")
    supports = [support(p) for p in constraints]
    cliques = chordal_cliques([*supports, *(set(m) - slacks for m in problem.objective.terms)])
    holding = defaultdict(list)
    for clique in sorted(cliques, key=len):
        for index in clique:
            holding[index].append(clique)
    places = [next(c for c in holding[min(own)] if own.issubset(c)) if own else [] for own in supports]

    count = len(problem.equalities)
    plan = [(0, clique, order) for clique in cliques] + [(0, [slack], 1) for slack in sorted(slacks)] + [(0, [], 0)]
    plan += [(k, places[count + k], max(0, spare_degree(g)) // 2) for k, g in enumerate(problem.nonnegative) if k]
    _check_size(order, [rows for _, among, degree in plan for rows in _count_halves(among, degree, mirrored)])
    return Layout(
        order,
        cliques,
        [Block(k, half) for k, among, degree in plan for half in _halves(among, degree, mirrored) if half],
        [_halves(places[k], max(0, spare_degree(h)), mirrored)[0] for k, h in enumerate(problem.equalities)],
    )


def _halves(variables: list[int], degree: int, mirrored: Set[int]) -> list[list[Monomial]]:
    """The monomials up to `degree` that are even in `mirrored`, and those that are odd."""
    every = monomials(variables, degree)
    return [[m for m in every if sum(i in mirrored for i in m) % 2 == odd] for odd in (0, 1)]


def _count_halves(variables: list[int], degree: int, mirrored: Set[int]) -> list[int]:
    """The lengths of `_halves`, without listing what may be billions."""
    inside = sum(i in mirrored for i in variables)
    outside = len(variables) - inside
    powers = range(1, degree + 1, 2) if inside else ()
    odd = sum(math.comb(inside + d - 1, d) * math.comb(outside + degree - d, outside) for d in powers)
    return [math.comb(len(variables) + degree, degree) - odd, odd]


def _check_size(order: int, rows: Sequence[int]) -> None:
    """Refuse a relaxation whose matrices have these many rows, if that is too much."""
    largest = max(rows, default=0)
    entries = sum(n * (n + 1) // 2 for n in rows)
    if largest > MAX_ROWS or entries > MAX_ENTRIES:
        raise TooLarge(
            f"the relaxation of order {order} is too large: it needs a matrix of {largest:,} rows and {entries:,} "
            f"entries in all, and the limits are {MAX_ROWS} rows and {MAX_ENTRIES:,} entries"
        )
