import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from scipy.special import expit, logit
from sklearn.covariance import LedoitWolf
from sklearn.linear_model import Lasso

from torch_gmlm import subspace_distance
from torch_gmlm.studies.rivals import RIVALS, Problem, discriminant, logistic


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def problem(x, y, ranks, f=None):
    return Problem(x, y, y[:, None].astype(float) if f is None else f, ranks)


def distance(a, b):
    return float(subspace_distance(np.array(a), np.array(b)))


def test_pca_and_its_tensor_forms_agree_with_eigenvectors_at_order_one(rng):
    x = rng.normal(size=(200, 6)) @ rng.normal(size=(6, 6)) + 5
    expected = np.linalg.eigh(np.cov(x.T))[1][:, -2:]
    for name in ("PCA", "HOPCA", "(2D)²PCA"):
        assert distance(RIVALS[name](problem(x, x[:, 0], [2])), expected) < 1e-6


@pytest.mark.parametrize("name", ["HOPCA", "(2D)²PCA"])
def test_tensor_pca_recovers_a_tucker_model(rng, name):
    rows, columns = rng.normal(size=(5, 2)), rng.normal(size=(4, 1))
    x = rows @ rng.normal(size=(300, 2, 1)) @ columns.T + 0.01 * rng.normal(size=(300, 5, 4))
    assert distance(RIVALS[name](problem(x, x[:, 0, 0], [2, 1])), np.kron(rows, columns)) < 0.01


def test_at_order_one_tsir_and_lsir_are_sir(rng):
    x = rng.normal(size=(500, 5)) @ rng.normal(size=(5, 5))
    y = x[:, 0] + rng.normal(size=500)
    means = (x - x.mean(0))[y.argsort()].reshape(10, 50, 5).mean(1)
    directions = scipy.linalg.eigh(means.T @ means, np.cov(x.T))[1]
    assert distance(RIVALS["LSIR"](problem(x, y, [2])), directions[:, -2:]) < 1e-8
    # TSIR takes the slice means' axes before it standardises: the same where they span no more.
    y = np.digitize(y, np.quantile(y, [0.3, 0.7])).astype(float)
    means = np.stack([(x - x.mean(0))[y == label].mean(0) for label in range(3)])
    directions = scipy.linalg.eigh(means.T @ means, np.cov(x.T))[1]
    assert distance(RIVALS["TSIR"](problem(x, y, [2])), directions[:, -2:]) < 1e-8


@pytest.mark.parametrize("name", ["TSIR", "LSIR", "K-PIR (whitened)", "MGCCA (τ=0)"])
def test_supervised_methods_recover_a_matrix_normal_model(rng, name):
    roots = [np.eye(size) + 0.5 * np.eye(size, k=1) for size in (3, 4)]
    shifts, y = [rng.normal(size=size) for size in (3, 4)], rng.integers(2, size=40_000)
    noise = roots[0] @ rng.normal(size=(len(y), 3, 4)) @ roots[1].T
    x = 0.5 * np.multiply.outer(y, np.outer(*shifts)) + noise
    truth = np.kron(*(np.linalg.solve(m @ m.T, s) for m, s in zip(roots, shifts, strict=True)))
    assert distance(RIVALS[name](problem(x, y, [1, 1])), truth) < 0.12
    assert distance(np.kron(*shifts), truth) > 0.3


def test_at_order_one_mgcca_is_pls_or_cca(rng):
    f = rng.normal(size=(300, 3))
    f = (f - f.mean(0)) / f.std(0)
    x = f @ rng.normal(size=(3, 5)) + rng.normal(size=(300, 5)) @ rng.normal(size=(5, 5))
    cross, data = (x - x.mean(0)).T @ f, problem(x, f[:, 0], [1], f)
    assert distance(RIVALS["MGCCA"](data), np.linalg.svd(cross)[0][:, 0]) < 1e-8
    canonical = scipy.linalg.eigh(cross @ np.linalg.solve(f.T @ f, cross.T), np.cov(x.T))[1]
    assert distance(RIVALS["MGCCA (τ=0)"](data), canonical[:, -1]) < 1e-8


def test_both_forms_of_kpir_equal_their_dense_formulas(rng):
    y = np.arange(20) % 2
    x = rng.normal(size=(20, 6, 5)).cumsum(1) + y[:, None, None]
    left, values, right = np.linalg.svd(x[y == 1].mean(0) - x[y == 0].mean(0))
    slope = values[0] * np.kron(left[:, 0], right[0])
    covariance = LedoitWolf().fit(x.reshape(20, -1) - np.outer(y, slope)).covariance_
    expected = np.linalg.solve(covariance, slope)
    assert RIVALS["K-PIR (ls)"](problem(x, y, [1, 1]))[:, 0] == pytest.approx(slope)
    assert distance(RIVALS["K-PIR (whitened)"](problem(x, y, [1, 1])), expected) < 1e-8


def test_lsir_of_two_classes_equals_its_dense_formula(rng):
    y = np.arange(30) % 3 == 0
    x = rng.normal(size=(30, 4, 3)).cumsum(1).cumsum(2) + y[:, None, None]
    covariances = sum(np.cov(column) for column in x.T), sum(map(np.cov, x.transpose(1, 2, 0)))
    rows, columns = (np.linalg.inv(scipy.linalg.sqrtm(m)) for m in covariances)
    left, _, right = np.linalg.svd(rows @ (x[y].mean(0) - x[~y].mean(0)) @ columns)
    expected = np.kron(rows @ left[:, 0], columns @ right[0])
    assert distance(RIVALS["LSIR"](problem(x, y, [1, 1])), expected) < 1e-8


def leading_product(matrix):
    left, _, right = np.linalg.svd(matrix)
    return np.kron(left[:, 0], right[0])


def test_fast_poi_is_a_lasso_cut_to_a_kronecker_product_where_it_converges(rng):
    y = np.arange(400) % 2
    x = 0.1 * (rng.normal(size=(400, 4, 3)) + np.multiply.outer(y, np.tri(4, 3, -1)))
    x[:, 0, 0] = 1  # a constant entry has no variance to divide by
    flat = x.reshape(400, -1)
    largest = np.abs((flat - flat.mean(0)).T @ y).max() / 400
    lasso = Lasso(0.75 * largest, tol=1e-10).fit(flat, y).coef_
    expected = leading_product(lasso.reshape(4, 3))
    assert distance(RIVALS["FastPOI-C"](problem(x, y, [1, 1])), expected) < 1e-3
    assert distance(lasso, expected) > 0.1


def test_fast_poi_stops_after_400_sweeps_down_the_columns(rng):
    y = np.arange(12) % 2
    x = 30 * (rng.normal(size=(12, 6, 5)) + 30 * rng.normal(size=(12, 1, 1)))
    flat = x.reshape(12, -1, order="F")
    covariance, gap = np.cov(flat.T, ddof=0), flat[y == 1].mean(0) - flat[y == 0].mean(0)
    target = gap / np.linalg.norm(gap)
    z, penalty = target.copy(), 0.75 * np.abs(target).max()
    for _ in range(400):
        for j, row in enumerate(covariance):
            z[j] = 0
            pull = target[j] - row @ z
            z[j] = (pull - np.clip(pull, -penalty, penalty)) / row[j]
    expected = leading_product(z.reshape(6, 5, order="F"))
    assert distance(RIVALS["FastPOI-C"](problem(x, y, [1, 1])), expected) < 1e-6


def test_tuned_fast_poi_meets_the_lasso_conditions_and_finds_the_features(rng):
    y = np.arange(300) % 2
    x = rng.normal(size=(300, 30))
    x[:, :3] += 1.5 * y[:, None]
    direction = discriminant.sparse_directions(x, y, np.array([0.3]))[:, 0]
    gap = x[y == 1].mean(0) - x[y == 0].mean(0)
    gap /= np.linalg.norm(gap)
    within = sum(np.cov(x[y == label].T, ddof=0) for label in (0, 1)) / 2
    pull = gap - (within + np.log(30) / 30 * np.eye(30)) @ direction
    assert np.flatnonzero(direction).tolist() == [0, 1, 2]
    assert pull[:3] == pytest.approx(0.3 * gap.max(), abs=1e-5)
    assert np.abs(pull[3:]).max() < 0.3 * gap.max()
    assert distance(RIVALS["FastPOI-C (tuned)"](problem(x, y, [1])), np.arange(30) < 3) < 0.3


@pytest.fixture
def binary(rng):
    log_odds = np.outer(rng.normal(size=400), [3, 2, -2, 0]) + np.array([0, 1, 0, -1])
    return (rng.random(log_odds.shape) < expit(log_odds)).astype(float)


def deviance(x, level, projection):
    log_odds = level + (logistic.SATURATION * (2 * x - 1) - level) @ projection
    return 2 * (np.logaddexp(0, log_odds) - x * log_odds).sum(1).mean()


def test_lpca_reaches_the_deviance_that_scipy_finds(rng, binary):
    def loss(values):
        return deviance(binary, values[4:], np.outer(values[:4], values[:4]) / sum(values[:4] ** 2))

    fits = [scipy.optimize.minimize(loss, rng.normal(size=8)) for _ in range(5)]
    best = min(fits, key=lambda result: result.fun)
    assert distance(RIVALS["LPCA"](problem(binary, binary[:, 0], [1])), best.x[:4]) < 0.01


def test_clpca_reaches_the_deviance_that_scipy_finds(rng, binary):
    level = logit(binary.mean(0))

    def loss(root):  # for one dimension, the hull is all semidefinite matrices of trace 1
        return deviance(binary, level, root.reshape(4, 4) @ root.reshape(4, 4).T / (root @ root))

    best = scipy.optimize.minimize(loss, rng.normal(size=16))
    data = problem(binary, binary[:, 0], [1])
    assert deviance(binary, level, logistic.convex_projection(data)) == pytest.approx(
        best.fun, abs=1e-5
    )
    assert distance(RIVALS["CLPCA"](data), np.linalg.svd(best.x.reshape(4, 4))[0][:, 0]) < 0.01
