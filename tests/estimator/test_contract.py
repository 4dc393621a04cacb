"""scikit-learn's own checks, for the classifier and the regressor."""

from sklearn.utils.estimator_checks import parametrize_with_checks

from torch_gmlm.estimator import GMLMClassifier, GMLMRegressor


@parametrize_with_checks([GMLMClassifier(), GMLMRegressor()])
def test_scikit_learn_check(estimator, check):
    check(estimator)
