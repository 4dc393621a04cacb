"""The estimators on signals, counts and networks, where they fit models to statistics of x."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose
from sklearn import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from torch.testing import assert_close

from tests.compatibility import release_2_program as release
from torch_gmlm import InputError
from torch_gmlm.estimator import GMLMClassifier, GMLMRegressor
from torch_gmlm.statistics import LogSpectrum, Statistic
from torch_gmlm.tables import to_tensor

# For tests that do not concern the choice of settings.
QUICK = {"cv": 2, "shrinkage": 1.0, "rank": "full", "class_covariance": "common"}


def waves(count=60, channels=(2,), length=32, seed=0, noise=0.9):
    """Three classes that differ in frequency, at a random phase."""
    rng, y = np.random.default_rng(seed), np.arange(count) % 3
    angles = (0.6 + 0.6 * y).reshape(-1, *[1] * len(channels), 1) * np.arange(length)
    x = np.sin(angles + rng.uniform(0, 2 * np.pi, (count, *channels, 1)))
    return x + noise * rng.normal(size=x.shape), y


def networks(count=40, seed=0):
    """Covariance matrices, whose first two nodes are linked in one class."""
    y, x = np.arange(count) % 2, np.random.default_rng(seed).normal(size=(count, 4, 30))
    x[y == 1, 0] += x[y == 1, 1]
    return x @ x.swapaxes(1, 2), y


def cut(x):
    return [sample[..., : 18 + number * 5 % 14] for number, sample in enumerate(x)]


X, Y = waves()
NEW, TRUTH = waves(90, seed=1)


@pytest.fixture(scope="module")
def fitted():
    return GMLMClassifier().fit(X, Y)


@pytest.fixture(scope="module")
def of_any_length():
    return GMLMClassifier(**QUICK).fit(cut(X), Y)


def test_a_frequency_is_found_with_no_arguments(fitted):
    assert fitted.score(NEW, TRUTH) > 0.9
    assert max(fitted.statistics_, key=fitted.statistics_.get) == "spectrum"
    assert sum(fitted.statistics_.values()) == pytest.approx(1)
    weights = pd.DataFrame(fitted.cv_results_).groupby("statistic")["weight"].sum()
    assert weights[weights > 0].to_dict() == pytest.approx(fitted.statistics_)


def test_a_number_is_predicted_from_the_strength_of_noise():
    rng = np.random.default_rng(0)
    y = rng.uniform(0, 2, 120)
    x = rng.normal(size=(120, 2, 40)) * np.exp(y)[:, None, None]
    regressor = GMLMRegressor(cv=2).fit(x[:60], y[:60])
    assert regressor.score(x[60:], y[60:]) > 0.9
    assert np.corrcoef(regressor.transform(x[60:])[:, 0], y[60:])[0, 1] > 0.95


def test_skewed_values_are_ranked():
    y = np.arange(160) % 2
    x = np.exp(3 * (np.random.default_rng(0).normal(size=(160, 3, 4)) + y[:, None, None]))
    classifier = GMLMClassifier(**QUICK).fit(x[:60], y[:60])
    assert classifier.statistics_["scores"] > 0.5
    assert classifier.score(x[60:], y[60:]) > 0.9


def test_a_network_counts_each_edge_once():
    classifier = GMLMClassifier(**QUICK).fit(*networks())
    assert {"triangle", "degrees", "logarithm"} <= set(classifier.tried_statistics_)
    assert classifier.score(*networks(seed=1)) > 0.9
    classifier.set_params(statistics="scores").fit(*networks())
    assert classifier.predictor_.branches[0].predictor.shape == (4 * 5 // 2,)


def test_a_statistic_acts_as_if_it_had_been_computed_beforehand():
    fixed = QUICK | {"kronecker_weight": 0.5, "temperature": 3.0, "subclasses": 1}
    spectrum = LogSpectrum().fit(X)
    by_hand = GMLMClassifier(statistics="raw", **fixed).fit(spectrum(X), Y)
    given = LogSpectrum()
    for statistics in ("spectrum", given, ["spectrum", "spectrum"], np.array(["spectrum"])):
        classifier = GMLMClassifier(statistics=statistics, **fixed).fit(X, Y)
        assert classifier.statistics_ == {"spectrum": 1}
        assert_allclose(classifier.predict_proba(NEW), by_hand.predict_proba(spectrum(NEW)))
    assert not given.shape


def test_raw_is_the_estimator_of_the_second_release():
    x = release.X.numpy()
    saved = GMLMClassifier.load(release.FOLDER / "estimator-classifier-plain.pt")
    assert saved.statistics_ == {"raw": 1}
    rows = slice(saved.n_samples_)
    again = clone(saved).set_params(statistics="raw").fit(x[rows], release.LABELS[rows])
    assert_allclose(again.predict_proba(x), saved.predict_proba(x), atol=1e-8)


def test_the_model_and_the_predictor_take_x(fitted):
    assert fitted.model_.shape == X.shape[1:]
    assert len(fitted.model_(torch.tensor(NEW))) == len(NEW)
    found = fitted.predictor_(torch.tensor(NEW)).detach()
    assert_allclose(np.sort(found), np.sort(fitted.predict_proba(NEW)))


def test_the_order_of_samples_the_names_of_classes_and_units_change_nothing(fitted):
    order, names = np.random.default_rng(0).permutation(len(X)), np.array(["z", "y", "x"])
    units, offsets = np.array([[1e-6], [1e3]]), np.array([[0], [273]])
    other = GMLMClassifier().fit(X[order] * units + offsets, names[Y[order]])
    assert other.statistics_ == pytest.approx(fitted.statistics_)
    found = other.predict_proba(NEW * units + offsets)
    assert_allclose(found[:, ::-1], fitted.predict_proba(NEW), atol=1e-6)
    assert_allclose(other.transform(NEW * units + offsets), fitted.transform(NEW), atol=1e-4)


def test_a_whole_weight_acts_as_repeats():
    counts, folds = np.arange(len(X)) // 3 % 3, np.arange(len(X)) % 2

    def probabilities(rows, weights):
        cv = [(np.flatnonzero(folds[rows] != k), np.flatnonzero(folds[rows] == k)) for k in (0, 1)]
        classifier = GMLMClassifier(statistics="spectrum", **QUICK | {"cv": cv})
        return classifier.fit(X[rows], Y[rows], sample_weight=weights).predict_proba(NEW)

    rows = np.arange(len(X))
    assert_allclose(probabilities(rows, counts), probabilities(rows.repeat(counts), None), 0, 1e-6)


def test_groups_keep_twins_from_flattering_a_statistic():
    x, y = waves(30)[0].repeat(3, 0), np.random.default_rng(0).integers(2, size=30).repeat(3)
    classifier = GMLMClassifier(statistics="pooled", **QUICK | {"cv": 5})
    assert classifier.fit(x, y).cv_results_["score"][0] > 0.9
    assert classifier.fit(x, y, groups=np.arange(90) // 3).cv_results_["score"][0] < 0.75


def test_the_components_carry_what_the_predictor_uses(fitted):
    assert fitted.get_feature_names_out().tolist() == ["gmlmclassifier0", "gmlmclassifier1"]
    second = LogisticRegression().fit(fitted.transform(X), Y)
    assert second.score(fitted.transform(NEW), TRUTH) > fitted.score(NEW, TRUTH) - 0.04


@pytest.mark.parametrize("count", [1, 4])
def test_there_are_as_many_components_as_were_asked_for(count):
    classifier = GMLMClassifier(count, statistics="spectrum", **QUICK).fit(cut(X), Y)
    found = classifier.set_output(transform="pandas").transform(cut(NEW))
    assert found.shape == (len(NEW), count)
    assert np.linalg.matrix_rank(found) == count


def test_a_table_names_its_ordered_mode_and_the_summary_says_so():
    samples, times, channels = np.indices(X.swapaxes(1, 2).shape).reshape(3, -1)
    frame = pd.DataFrame({"id": samples, "<t>": times, "lead": channels, "y": Y[samples]})
    frame["volts"] = X[samples, channels, times]
    data = to_tensor(frame, sample="id", modes=["<t>", "lead"], values="volts", response="y")
    summary = GMLMClassifier(statistics="spectrum", ordered="<t>", **QUICK).fit(data).summary()
    words = "100% on 'spectrum' (the power of each channel at each frequency, along <t>)"
    assert words in " ".join(summary.split())
    assert "along &lt;t&gt;" in summary._repr_html_()


def test_the_summary_names_what_was_not_kept(fitted):
    rejected = " ".join(fitted.summary().split()).split("not kept: ")[1].split(".")[0]
    names = {name.strip("'") for name in rejected.split(", ")}
    assert names == set(fitted.tried_statistics_) - set(fitted.statistics_)


@pytest.mark.parametrize(
    ("ordered", "tries_series"), [([], False), (None, False), (0, False), (np.array(-1), True)]
)
def test_ordered_decides_whether_there_is_a_series(ordered, tries_series):
    classifier = GMLMClassifier(ordered=ordered, **QUICK).fit(X, Y)  # mode 0 is too short for one
    assert ("spectrum" in classifier.tried_statistics_) == tries_series


class Nameless(Statistic):
    mode = "of its own"

    def compute(self, x):
        return x.diff().abs().mean(-1)

    def output_axes(self, axes):
        return axes[:-1]


class Roughness(Nameless):
    name = "roughness"


def test_a_statistic_of_ones_own_is_used_and_pickled_but_not_saved(tmp_path):
    classifier = GMLMClassifier(statistics=Roughness(), **QUICK).fit(*waves(noise=0.1))
    assert pickle.loads(pickle.dumps(classifier)).score(*waves(seed=1, noise=0.1)) > 0.9
    assert "100% on 'roughness'" in classifier.summary()
    with pytest.raises(InputError, match="Roughness is not part of torch-gmlm"):
        classifier.save(tmp_path / "mine.pt")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"statistics": "fourier"}, "statistics has 'fourier'.*'spectrum'"),
        ({"statistics": []}, r"statistics has \[\]"),
        ({"statistics": LogSpectrum}, "statistics has <class"),
        ({"statistics": Nameless()}, "Nameless needs an attribute name"),
        ({"statistics": "triangle"}, "triangle needs samples that are symmetric"),
        ({"statistics": "smooth", "ordered": 0}, "4 levels or more, but mode 0 has 2"),
        ({"ordered": [2]}, "ordered has 2, .* from 0 to 1"),
        ({"ordered": "time"}, "ordered has 'time'"),
        ({"ordered": True}, "ordered has True"),
        ({"ordered": len}, "ordered has <built-in"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        GMLMClassifier(**arguments).fit(X, Y)


def test_files_pickles_and_clones_predict_alike(tmp_path):
    arguments = {"statistics": (LogSpectrum(bins=5), "spectrum", "raw"), "ordered": range(1, 2)}
    classifier = GMLMClassifier(**arguments, **QUICK | {"rank": (1, 2)}).fit(X, Y)
    classifier.save(tmp_path / "stack.pt")
    torch.load(tmp_path / "stack.pt", weights_only=True)
    loaded = GMLMClassifier.load(tmp_path / "stack.pt")
    for twin in (loaded, pickle.loads(pickle.dumps(classifier)), clone(loaded).fit(X, Y)):
        assert_allclose(twin.predict_proba(NEW), classifier.predict_proba(NEW))
        assert_allclose(twin.transform(NEW), classifier.transform(NEW))
        assert twin.summary() == classifier.summary()


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_jobs_change_nothing(fitted, backend):
    with joblib.parallel_config(backend):
        classifier = GMLMClassifier(n_jobs=2).fit(X, Y)
    assert_allclose(classifier.predict_proba(NEW), fitted.predict_proba(NEW), atol=1e-10)


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore::DeprecationWarning")
def test_every_form_of_the_predictor_equals_the_eager_one():
    torch.compiler.reset()
    x, y = waves(length=8)
    module = GMLMClassifier(statistics="bands", ensemble_size=1, **QUICK).fit(x, y).predictor_
    example, batch = torch.tensor(x[:4]), torch.tensor(x[4:11])
    dynamic = [{0: torch.export.Dim("n")}]
    forms = {
        "export": torch.export.export(module, (example,), dynamic_shapes=dynamic).module(),
        "trace": torch.jit.trace(module, example, check_trace=False),
        "compile": torch.compile(module, fullgraph=True, backend="eager"),
    }
    assert_close({k: form(batch) for k, form in forms.items()}, dict.fromkeys(forms, module(batch)))


@pytest.mark.parametrize("length", [16, 32, 150])
def test_series_of_unequal_length_teach_any_length(of_any_length, length):
    assert of_any_length.score(*waves(90, length=length, seed=1)) > 0.8


def test_a_series_does_not_depend_on_the_lengths_beside_it():
    series = [waves(1, length=length, seed=length)[0][0] for length in (1, 20, 31, 45, 100)]
    classifier = GMLMClassifier(statistics=["raw", "bands", "spectrum"], **QUICK).fit(cut(X), Y)
    for method in (classifier.predict_proba, classifier.transform):
        assert_allclose(method(series), np.vstack([method([each]) for each in series]), atol=1e-3)


def test_series_of_unequal_length_are_cross_validated_saved_and_filled(of_any_length, tmp_path):
    classifier = GMLMClassifier(statistics="spectrum", **QUICK)
    assert cross_val_score(classifier, cut(X), Y, cv=2, error_score="raise").min() > 0.7
    of_any_length.save(tmp_path / "series.pt")
    loaded, new = GMLMClassifier.load(tmp_path / "series.pt"), cut(NEW.copy())
    assert_allclose(loaded.predict_proba(pd.Series(new)), of_any_length.predict_proba(new))
    assert "60 samples of 2 × up to 31" in loaded.summary()
    new[0][1, 3] = np.nan
    for filled, given in zip(loaded.impute(new), new, strict=True):
        assert np.isfinite(filled).all()
        assert np.array_equal(filled, np.where(np.isnan(given), filled, given))


def test_bad_series_are_refused(fitted, of_any_length):
    with pytest.raises(InputError, match="If time comes first, transpose"):
        GMLMClassifier().fit([each.T for each in cut(X)], Y)
    with pytest.raises(InputError, match=r"x\[1\] has shape \(2, 23\), but x\[0\] has shape \(\)"):
        GMLMClassifier().fit([None, *cut(X)[1:]], Y)
    with pytest.raises(InputError, match=r"fitted to such series.*\(2, 32\)"):
        fitted.predict(cut(X))
    with pytest.raises(InputError, match=r"expects \(n, 2, 32\)"):
        of_any_length.predict(X[:, :1])
    with pytest.raises(InputError, match="length of the series is 0"):
        of_any_length.predict(X[..., :0])


def with_gaps(x):
    x = np.where(np.random.default_rng(0).random(x.shape) < 0.15, np.nan, x)
    x[::7, 0] = np.nan
    return x


ODD = {
    "vectors": ((), lambda x: x),
    "one channel": ((1,), lambda x: x),
    "100 channels": ((100,), lambda x: x[..., :12]),
    "three modes": ((2, 3), lambda x: x),
    "time first": ((3,), lambda x: x.swapaxes(1, 2)),
    "average reference": ((3,), lambda x: x - x.mean(1, keepdims=True)),
    "flat and absent channels": ((4,), lambda x: x * np.array([[1], [0], [np.nan], [1]])),
    "gaps": ((3,), with_gaps),
    "counts that are mostly zero": ((3,), lambda x: np.floor(3 * x - 1).clip(0).astype(int)),
    "single precision": ((2,), lambda x: (1e-13 * x).astype(np.float32)),
}


@pytest.mark.parametrize("kind", ODD)
def test_odd_signals_are_learned_from_40_samples(kind):
    channels, change = ODD[kind]
    x, y = waves(100, channels, noise=0.3)
    classifier = GMLMClassifier(**QUICK).fit(change(x)[:40], y[:40])
    assert classifier.score(change(x)[40:], y[40:]) > 0.85
    assert np.isfinite(classifier.transform(change(x))).all()
