"""Reads points off the moments of a relaxation, after Henrion and Lasserre."""

from collections.abc import Iterator, Mapping

import numpy as np

from gridverdict.models.numerics.arrays import Floats
from gridverdict.models.numerics.polynomial import Monomial, monomials, times
from gridverdict.models.pop.layout import Layout

# Eigenvalues below such a share of the largest count as zero. No one share suits every problem.
RANK_TOLERANCES = (1e-2, 1e-4, 1e-6)


def candidates(moments: Mapping[Monomial, float], layout: Layout, size: int) -> Iterator[Floats]:
    """Points that may be minimisers: the mean, then an atom of the measure for each guess of its rank."""
    mean = np.array([moments.get((index,), 0.0) for index in range(size)])
    yield mean
    for degree in range(1, layout.order):
        for tolerance in RANK_TOLERANCES:
            atoms = [_atoms(moments, clique, degree, tolerance) for clique in layout.cliques]
            yield _join(layout.cliques, atoms, mean)


def _atoms(moments: Mapping[Monomial, float], clique: list[int], degree: int, tolerance: float) -> Floats:
    """The atoms on one clique, one a row. They are true ones where the next degree adds no rank (a flat extension)."""
    basis = monomials(clique, degree)

    def matrix(shift: Monomial) -> Floats:
        return np.array([[moments.get(times(m, n, shift), 0.0) for m in basis] for n in basis])

    values, vectors = np.linalg.eigh(matrix(()))
    keep = values > tolerance * values[-1]
    if values[-1] <= 0:
        return np.zeros((1, len(clique)))
    whiten = vectors[:, keep] / np.sqrt(values[keep])
    # Multiplying by each variable gives commuting matrices, whose eigenvalues are the atoms' coordinates.
    products = np.array([whiten.T @ matrix((index,)) @ whiten for index in clique])
    _, common = np.linalg.eigh(np.tensordot(np.random.default_rng(0).uniform(1, 2, len(clique)), products, 1))
    return np.einsum("ia,vij,ja->av", common, products, common)


def _join(cliques: list[list[int]], atoms: list[Floats], mean: Floats) -> Floats:
    """One atom of each clique, agreeing where cliques overlap. Walks a clique tree, the largest overlap first."""
    point = mean.copy()
    known = np.zeros(len(mean), dtype=bool)
    left = list(range(len(cliques)))
    while left:
        k = max(left, key=lambda k: known[cliques[k]].sum())
        left.remove(k)
        clique = cliques[k]
        shared = known[cliques[k]]
        nearest = np.argmin(np.abs(atoms[k] - point[clique]) @ shared)
        point[clique] = np.where(shared, point[clique], atoms[k][nearest])
        known[clique] = True
    return point
