import jax
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from bgn_jax.linalg.backend import solve
from bgn_jax.linalg.field import Field
from bgn_jax.linalg.portable import unrolled
from bgn_jax.linalg.system import RingMatrix


def random_system(elements, degree, block, seed=0):
    random = np.random.default_rng(seed)
    weights = random.uniform(1, 2, (degree * (degree + 1) // 2, elements))
    signs = np.array([1.0, 1.0, -1.0][:block])
    nodal = tuple(
        random.uniform(-0.3, 0.3, (degree, elements)) + (i == j) * signs[i]
        for i, j in zip(*np.triu_indices(block), strict=True)
    )
    matrix = RingMatrix(signs * [1, 2, 3][:block], np.hstack([weights[:, -1:], weights]), nodal)
    return matrix, Field(random.normal(size=(block, degree, elements)))


def sparse_solve(matrix, rhs):
    block, degree, elements = np.shape(rhs.components)
    count = degree * elements
    identity, first = sparse.eye_array(count, format="csr"), degree * np.arange(elements)

    def laplacian(weights):
        total = sparse.csr_array((count, count))
        for weight, i, j in zip(weights[:, 1:], *np.triu_indices(degree + 1, 1), strict=True):
            difference = identity[first + i] - identity[(first + j) % count]
            total += difference.T @ sparse.diags_array(weight) @ difference
        return total

    def place(i, j):
        entries = np.zeros((block, block))
        entries[i, j] = entries[j, i] = 1
        return entries

    full = sparse.kron(laplacian(matrix.weights), np.diag(matrix.scales))
    if matrix.tensor is not None:
        full = sparse.kron(
            laplacian(matrix.weights), np.diag(matrix.scales * (np.arange(block) > 1))
        )
        for entry, i, j in zip(matrix.tensor, (0, 0, 1), (0, 1, 1), strict=True):
            full += sparse.kron(laplacian(entry), place(i, j))
    for entry, i, j in zip(matrix.nodal, *np.triu_indices(block), strict=True):
        full += sparse.kron(sparse.diags_array(entry.T.ravel()), place(i, j))
    return spsolve(full.tocsc(), np.transpose(rhs.components).ravel()).reshape(-1, degree, block).T


def with_tensor(matrix):
    own = matrix.weights
    return matrix._replace(tensor=(own**2, np.cos(9 * own) / 2, 3 - own))


def compiled_solve():
    # A new function for each test, so that it is traced with the back end in force.
    return jax.jit(lambda matrix, rhs: solve(matrix, rhs))


@pytest.mark.parametrize(
    ("elements", "degree", "block"), [(3, 1, 2), (67, 1, 3), (523, 3, 3), (40_009, 1, 2)]
)
def test_it_matches_a_sparse_lu(backend, elements, degree, block):
    matrix, rhs = random_system(elements, degree, block)
    found = compiled_solve()(matrix, rhs).components
    np.testing.assert_allclose(found, sparse_solve(matrix, rhs), rtol=0, atol=1e-13)


@pytest.mark.parametrize(("elements", "degree", "block"), [(1031, 1, 2), (67, 2, 3)])
def test_block_weights_match_it(backend, elements, degree, block, unoptimised):
    matrix, rhs = random_system(elements, degree, block)
    found = compiled_solve()(matrix := with_tensor(matrix), rhs).components
    np.testing.assert_allclose(found, sparse_solve(matrix, rhs), rtol=0, atol=1e-13)


@pytest.mark.parametrize("block", [2, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("degree", "elements"), [(1, 53), (2, 27), (3, 14), (4, 13), (5, 8), (6, 7), (7, 4), (8, 3)]
)
def test_the_accelerator_solve_matches_it_too(degree, elements, block, monkeypatch, unoptimised):
    """The reduction runs one operation at a time: fusing it for a CPU takes ten times as long."""
    for name in ("condense", "with_interior"):
        monkeypatch.setattr(unrolled, name, jax.jit(getattr(unrolled, name)))
    matrix, rhs = random_system(elements, degree, block)
    matrix = with_tensor(matrix) if degree % 2 else matrix
    found = unrolled.solve.__wrapped__(matrix, rhs).components
    np.testing.assert_allclose(found, sparse_solve(matrix, rhs), rtol=0, atol=1e-13)


@pytest.mark.parametrize(("elements", "members"), [(13, 3), (1501, 5)])
def test_matrices_and_right_hand_sides_batch_on_separate_axes(backend, elements, members):
    matrices, loads = zip(*(random_system(elements, 2, 2, i) for i in range(members)), strict=True)
    stacked = [jax.tree.map(lambda *a: np.stack(a), *items) for items in (matrices, loads)]
    over_loads = jax.vmap(compiled_solve(), (None, 0))
    found = np.array(jax.jit(jax.vmap(over_loads, (0, None)))(*stacked).components)
    for i, j in np.ndindex(members, members):
        np.testing.assert_allclose(found[:, i, j], sparse_solve(matrices[i], loads[j]), atol=1e-13)
