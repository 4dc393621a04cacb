"""A small version of benchmarks/check_claims.py, and the parts that its claims rest on."""

import dataclasses

import numpy as np
import pytest
from sklearn import metrics
from sklearn.impute import SimpleImputer
from sklearn.linear_model import RidgeClassifierCV
from sklearn.model_selection import cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks import check_claims as simulation
from torch_gmlm import InputError
from torch_gmlm.estimator import GMLMClassifier
from torch_gmlm.evaluation import copies, evaluate, findings, permutations, scores
from torch_gmlm.evaluation.cross_validation import Fold
from torch_gmlm.evaluation.study import Study


def study_of(draw):
    return Study.of(draw["x"], draw["y"], True, draw.get("groups"), draw.get("covariates"))


def quick(draw, **options):
    others = {name: draw.get(name) for name in ("groups", "covariates")}
    plain = {"rank": "full", "shrinkage": 1.0, "class_covariance": "common", "subclasses": 1}
    fitted = GMLMClassifier(statistics="raw", kronecker_weight=1.0, cv=2, **plain)
    fitted.fit(draw["x"], draw["y"], **others)
    return evaluate(fitted, draw["x"], draw["y"], **others, **options)


@pytest.mark.parametrize("kind", ["noise", "subjects", "rare_cases", "age_alone"])
def test_nothing_is_claimed_without_a_signal(kind):
    found = simulation.claims(kind, seed=0)
    assert not found["x adds"]
    assert not found["names a level"]
    assert found["beats a constant"] == (kind == "age_alone")


@pytest.mark.parametrize("kind", ["three_levels", "beyond_age"])
def test_the_strong_levels_are_named_and_suffice(kind):
    found = simulation.evaluated(simulation.KINDS[kind](np.random.default_rng(0)))
    assert set(found.findings["mode 0"]) == simulation.STRONG
    assert set(found.subsets["mode 0"].levels) <= simulation.STRONG
    assert abs(np.corrcoef(found.components[:, 0], found.y)[0, 1]) > 0.6


def test_a_level_of_a_rare_class_is_named_under_auc():
    draw = simulation.rare_cases(np.random.default_rng(0))
    draw["x"][:10, 4] += 2.5
    found = quick(draw)
    assert (found.measure, found.findings["mode 0"]) == ("AUC", ["4"])


def test_groups_stay_in_one_fold_and_widen_the_interval():
    draw = simulation.subjects(np.random.default_rng(0))
    found = quick(draw)
    assert len(set(zip(draw["groups"], found.fold_numbers, strict=True))) == 12
    is_right = (found.predictions == found.y)[:, None]
    predictions = {"ours": np.where(is_right, found.study.targets, 1 - found.study.targets)}
    apart = scores.Scorer(study_of(draw | {"groups": None})).table("accuracy", predictions)
    assert np.ptp(found.scores.iloc[0][["low", "high"]]) > 2 * np.ptp(
        apart.iloc[0][["low", "high"]]
    )


@pytest.mark.parametrize("classes", [2, 3])
def test_the_metrics_are_scikit_learns(classes):
    rng = np.random.default_rng(0)
    y, weights = np.arange(40) % classes, rng.integers(3, size=40).astype(float)
    counts = rng.integers(1, 4, size=(40, classes))  # with many ties
    p, targets = counts / counts.sum(1, keepdims=True), np.eye(classes)[y]
    expected = {
        "accuracy": metrics.accuracy_score(y, p.argmax(1), sample_weight=weights),
        "balanced accuracy": metrics.balanced_accuracy_score(y, p.argmax(1), sample_weight=weights),
        "AUC": metrics.roc_auc_score(targets, p, sample_weight=weights),
    }
    for name, value in expected.items():
        assert scores.METRICS[name](targets, p, weights[None]) == pytest.approx([value])
    r2 = scores.METRICS["R²"](y[:, None] + 0.0, p[:, :1], weights[None])
    ours, constant = (
        metrics.mean_squared_error(y, each, sample_weight=weights)
        for each in (p[:, 0], np.full(40, y.mean()))
    )
    assert r2 == pytest.approx([1 - ours / constant])


def lead_over_constant(metric, y, groups, predictions, class_weights=None):
    study = Study.of(np.zeros((len(y), 1)), y, metric != "R²", groups, None)
    constant = np.tile(study.targets.mean(0), (len(y), 1))
    scorer = scores.Scorer(study, class_weights)
    table = scorer.table(metric, {"ours": predictions, "constant guess": constant})
    return table.iloc[0], table.iloc[1]


def test_a_perfect_auc_of_four_subjects_may_be_luck_unless_each_has_both_classes():
    groups = np.arange(4).repeat(10)
    for y, is_clear in ((groups % 2, False), (np.arange(40) % 2, True)):
        ours, constant = lead_over_constant("AUC", y, groups, np.eye(2)[y])
        assert (ours.low > 0.85, constant.lead_low > 0) == (is_clear, is_clear)
        assert (constant.low, constant.high) == (0.5, 0.5)


def test_two_cases_seldom_let_random_predictions_beat_a_constant():
    y, draws = (np.arange(60) < 2) * 1, np.random.default_rng(0).dirichlet([1, 1], (60, 60))
    assert sum(lead_over_constant("AUC", y, None, p)[1].lead_low > 0 for p in draws) <= 2


def test_a_constant_has_no_r_squared_in_any_resample_of_few_groups():
    groups = np.arange(5).repeat(4)
    ours, constant = lead_over_constant("R²", groups * 1.0, groups, 0.5 * groups[:, None])
    assert (constant.low, constant.high, constant.lead_low) == pytest.approx((0, 0, ours.low))


def test_the_constant_guess_is_the_commonest_class_whatever_the_weights():
    y = (np.arange(20) < 5) * 1
    weights = np.array([1.0, 9.0])
    assert lead_over_constant("accuracy", y, None, np.eye(2)[y], weights)[1].score == 0.75


def test_classes_of_one_sample_do_not_spoil_the_scores():
    y = np.r_[np.arange(40) % 2, 2, 3]
    x = np.random.default_rng(0).normal(size=(42, 3)) + 9 * (y % 2)[:, None]
    found = quick({"x": x, "y": y})
    assert found.measure == "accuracy"
    expected = pytest.approx([40 / 42, 1, 1], abs=0.02)
    assert [table.score.iloc[0] for table in found.tables.values()] == expected


def test_windows_are_not_taken_for_the_first_times():
    rng, y = np.random.default_rng(0), np.arange(40) % 2
    x = rng.normal(size=(40, 2, 64))
    fitted = GMLMClassifier(statistics="windows", cv=2, ensemble_size=1).fit(x, y)
    study, halves = study_of({"x": x, "y": y}), np.arange(40).reshape(2, 20)
    folds = [Fold.of(fitted, study, *halves), Fold.of(fitted, study, *halves[::-1])]
    found = findings.importances(fitted, folds, np.full((40, 2), 0.5))
    assert {"mode 0", "mode 1"} <= {each.mode.name for each in found["windows"]}
    all_wrong = 1 - study.targets  # so that any set of levels scores as well
    subsets = findings.smallest_sets(fitted, folds, found, scores.Scorer(study), all_wrong)
    assert list(subsets) == ["mode 0"]


def test_the_ridge_is_scikit_learns_classifier():
    draw = simulation.noise(np.random.default_rng(0))
    ridge = RidgeClassifierCV(np.logspace(-3, 5, 17))
    steps, flat = (
        make_pipeline(SimpleImputer(), StandardScaler(), ridge),
        draw["x"].reshape(120, -1),
    )
    expected = cross_val_predict(steps, flat, draw["y"], cv=study_of(draw).splits()) == draw["y"]
    assert quick(draw).scores.loc["ridge", "score"] == pytest.approx(expected.mean())


def test_repeats_are_noticed_in_any_order_and_independent_samples_are_not():
    rng = np.random.default_rng(0)
    repeats, plain = simulation.subjects(rng) | {"groups": None}, simulation.three_levels(rng)
    order = rng.permutation(180)
    assert copies.has_copies(study_of(repeats))
    assert copies.has_copies(study_of({"x": repeats["x"][order], "y": repeats["y"][order]}))
    for x in (plain["x"], np.exp(2 * plain["x"]), (plain["x"] > 1.2) * 1.0):
        assert not copies.has_copies(study_of(plain | {"x": x}))


def test_permutations_respect_groups_and_covariates():
    rng = np.random.default_rng(0)
    study = study_of(simulation.subjects(rng))
    between = permutations.permuted(study, None, rng).reshape(12, 15)
    assert (between == between[:, :1]).all()
    assert (between.sum(), (between.ravel() == study.response).all()) == (90, False)
    slip = dataclasses.replace(study, response=np.r_[1, study.response[1:]])
    mostly = permutations.permuted(slip, None, rng).reshape(12, 15)
    assert (mostly[0].sum(), np.ptp(mostly[1:], axis=1).max()) == (1, 0)
    assert (mostly[1:].ravel() != study.response[15:]).any()
    study = dataclasses.replace(study, response=rng.integers(2, size=180))
    within = permutations.permuted(study, None, rng)
    assert (within != study.response).any()
    assert (within.reshape(12, 15).sum(1) == study.response.reshape(12, 15).sum(1)).all()
    numbers = dataclasses.replace(study, groups=np.arange(180), response=np.arange(180.0))
    near = permutations.permuted(numbers, numbers.response[:, None], rng)
    assert 0 < abs(near - numbers.response).max() <= 10


def test_a_signal_has_the_least_p_value():
    assert quick(simulation.three_levels(np.random.default_rng(0)), permutations=4).p_value == 0.2


def test_a_class_in_a_single_group_is_refused():
    draw = simulation.subjects(np.random.default_rng(0))
    with pytest.raises(InputError, match="two classes of two groups or more"):
        study_of(draw | {"y": draw["groups"] == 0})
