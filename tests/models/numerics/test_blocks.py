import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridverdict.models.numerics import blocks


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(st.integers(0, 10**6), st.integers(1, 6), st.booleans())
def test_the_block_factorisation_solves_and_counts_negative_eigenvalues(seed, count, empty_diagonal):
    random = np.random.default_rng(seed)
    present = np.kron(random.random((count, count)) < 0.5, np.ones((4, 4))) + np.kron(np.eye(count), np.ones((4, 4)))
    lower = np.tril(random.standard_normal(present.shape) * present, -empty_diagonal)
    dense = lower + np.tril(lower, -1).T
    (rows, columns) = np.nonzero(lower)
    matrix = blocks.BlockMatrix(count, rows, columns)
    matrix.values[matrix.find(rows, columns)] = lower[rows, columns]
    vector = random.standard_normal(4 * count)
    expected = np.linalg.solve(dense, vector)
    assert blocks.factorise(matrix.blocks) == (np.linalg.eigvalsh(dense) < 0).sum()
    blocks.solve(matrix.blocks, vector)
    assert vector == pytest.approx(expected, rel=1e-6, abs=1e-8)
