import pytest
import torch

from torch_gmlm.prediction.fits import Fits
from torch_gmlm.prediction.folds import inner_splits
from torch_gmlm.prediction.settings import candidates


@pytest.mark.parametrize("is_class", [True, False])
@pytest.mark.parametrize("fixed", [{}, {"kronecker_weight": 0.3, "rank": (1, 2), "shrinkage": 0.2}])
def test_the_search_scores_the_very_models_that_it_builds(is_class, fixed):
    y = torch.arange(150) % 3 if is_class else torch.randn(150).double()
    x = (torch.randn(150, 3, 4) + y.view(-1, 1, 1) * torch.randn(3, 4)).double() * torch.rand(4)
    targets = torch.eye(3).double()[y] if is_class else y[:, None]
    tried = candidates((3, 4), 150, [50] * 3 if is_class else [], fixed)
    fits, new = Fits(x, targets, torch.rand(150).double() + 0.5), x[:6] + 0.1
    assert len({settings.class_covariance for settings in tried}) == 2 + is_class
    likelihoods = list(fits.likelihoods(tried, new, torch.ones(6)))
    for settings, (prior, table, noise, _) in zip(tried, likelihoods, strict=True):
        rule = fits.rule(settings, 1, noise)
        expected = (rule.model.log_prob_table(new, prior.f) + rule.offsets).T
        torch.testing.assert_close(table - table[0], expected - expected[0], msg=str(settings))


def test_folds_are_stratified_and_keep_groups_whole():
    groups = torch.arange(24).repeat_interleave(3)
    targets = torch.eye(2).double()[(groups < 8).long()]
    splits = inner_splits(targets, groups, 4, torch.Generator())
    assert torch.cat([test for _, test in splits]).sort().values.tolist() == list(range(72))
    for train, test in splits:
        assert not set(groups[train].tolist()) & set(groups[test].tolist())
        assert targets[test].sum(0).tolist() == [12, 6]
