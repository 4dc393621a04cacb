from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import sem
from sklearn.covariance import oas
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_predict


@pytest.fixture(autouse=True)
def _benchmarks_on_the_path(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")


@pytest.fixture
def task():
    y = np.arange(50) % 5 // 2
    walks = np.random.default_rng(0).normal(size=(50, 9, 9)).cumsum(1)
    return import_module("estimator_sets").Task("walks", walks + y[:, None, None], y)


def test_the_linear_peer_is_scikit_learns(task):
    ours = import_module("estimator_peers").ShrinkageLDA().fit(task.x, task.y)
    theirs = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto").fit(task.x, task.y)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-9)
    np.testing.assert_allclose(ours.intercept_, theirs.intercept_)


@pytest.mark.parametrize("shape", [(1, 81), (3, 27), (27, 3)])
def test_the_covariances_are_scikit_learns(task, shape):
    series = task.x.reshape(-1, *shape)
    expected = [oas(sample.T)[0] for sample in series]
    np.testing.assert_allclose(import_module("estimator_peers").oas(series), expected)


def test_the_smoother_of_two_equal_modes_is_time(task):
    series = import_module("estimator_peers").as_series(task).transform(task.x)
    np.testing.assert_array_equal(series, task.x.reshape(50, 9, 9).swapaxes(1, 2))


def test_a_mean_lead_counts_the_variation_between_the_sets_that_both_ran_on():
    leads = [0.1, 0.3, -0.1]
    rows = [{"a": np.full(5, 0.5 + lead), "b": np.full(5, 0.5)} for lead in leads]
    rows.append({"a": np.ones(5), "b": None})
    text = import_module("estimator_scores").mean_lead(rows, "a", "b")
    assert text == f"+0.100 ± {sem(leads):.3f} (on 3)"


def test_the_cache_serves_only_the_same_data_and_splits(task, tmp_path):
    judge, made = import_module("estimator_scores").Judge, []

    def lda(task):
        made.append(task)
        return LinearDiscriminantAnalysis()

    guesses = cross_val_predict(LinearDiscriminantAnalysis(), task.x, task.y, cv=task.splits(False))
    for _ in range(2):
        score = judge(cache=tmp_path).peer_scores(task, lda)[0]
        assert score == pytest.approx(np.mean(guesses == task.y))
    assert len(made) == 1
    judge(few=True, cache=tmp_path).peer_scores(task, lda)
    task.x[0, 0] += 1
    judge(cache=tmp_path).peer_scores(task, lda)
    assert len(made) == 3


def test_a_folder_gives_its_arrays_and_its_pooled_series(tmp_path):
    np.savez(tmp_path / "arrays.npz", x=np.ones((3, 2, 2)), y=[0.5, 1, 2])
    (tmp_path / "walks").mkdir()
    classes = "@problemName walks\n@classLabel true 1 2\n@data\n"
    (tmp_path / "walks/walks_TEST.ts").write_text(classes + "1,2:3,4:2\n")
    (tmp_path / "walks/walks_TRAIN.ts").write_text(classes + "1,2,3:4,5,6:1\n7,8,9:0,1,2:2\n")
    numbers = "@problemName yield\n@targetLabel true\n@data\n1,2:3\n4,5:6\n"
    (tmp_path / "yield.ts").write_text(numbers)
    arrays, walks, yields = import_module("estimator_sets").read_sets(tmp_path)
    assert [task.is_class for task in (arrays, walks, yields)] == [False, True, False]
    assert (walks.shape, walks.y.tolist(), yields.y.tolist()) == ((2, 3), ["2", "1", "2"], [3, 6])
    np.testing.assert_array_equal(walks.x[:2], [[1, 2, np.nan, 3, 4, np.nan], [1, 2, 3, 4, 5, 6]])
