"""What every statistic promises."""

import copy
import pickle
from typing import NamedTuple

import numpy as np
import pytest
import torch
from torch import nn
from torch.testing import assert_close

from torch_gmlm import GMLM, InputError, statistics
from torch_gmlm.statistics import (
    Degrees,
    LogCovariance,
    LogSpectrum,
    NormalScores,
    PooledFilters,
    SmoothBasis,
    Statistic,
    Triangle,
)


class Case(NamedTuple):
    statistic: Statistic
    shape: tuple[int, ...]
    is_smooth: bool = True


# Of three channels and 20 times.
OF_SERIES = {
    "smooth": Case(SmoothBasis(), (3, 6)),
    "spectrum": Case(LogSpectrum(), (3, 10)),
    "few bins": Case(LogSpectrum(bins=4), (3, 4)),
    "covariance": Case(LogCovariance(), (6,)),
    "bands": Case(LogCovariance(bands=2), (2, 6)),
    "patterns": Case(LogCovariance(channels=2), (3,)),
    "pooled": Case(PooledFilters(), (3, 9, 7)),
    "windows": Case(PooledFilters(windows=2, quantiles=3), (3, 9, 2, 3)),
}
OF_ENTRIES = {
    "scores": Case(NormalScores(), (3, 20), is_smooth=False),
    "by entry": Case(LogCovariance(by_entry=True), (6,)),
}
# Of three nodes.
OF_NETWORKS = {
    "triangle": Case(Triangle(), (6,)),
    "network scores": Case(Triangle("scores"), (6,), is_smooth=False),
    "logarithm": Case(Triangle("logarithm"), (6,)),
    "degrees": Case(Degrees(), (3,)),
}
CASES = OF_SERIES | OF_ENTRIES | OF_NETWORKS

every = pytest.mark.parametrize("name", CASES)
every_of_series = pytest.mark.parametrize("name", OF_SERIES)


def new(name):
    return copy.deepcopy(CASES[name].statistic)


def samples(name, count=12, length=20):
    x = torch.randn(count, 3, length, dtype=torch.float64)
    return x @ x.mT if name in OF_NETWORKS else x


def assert_same(found, expected, tolerance=1e-9):
    assert_close(found, expected, atol=tolerance, rtol=tolerance, equal_nan=True)


def test_the_table_has_every_public_statistic():
    covered = {type(case.statistic).__name__ for case in CASES.values()}
    assert covered == set(statistics.__all__) - {"Statistic"}


@every
def test_the_shape_and_the_names_of_levels_agree(name):
    statistic, x = new(name), samples(name)
    assert statistic(x).shape == (12, *CASES[name].shape)
    assert statistic(x[:0]).shape == (0, *CASES[name].shape)
    given = [("electrode", ["C3", "Cz", "C4"]), ("time", list(range(x.shape[2])))]
    for axes in (statistic.axes(), statistic.axes(given)):
        assert tuple(len(set(levels)) for _, levels in axes) == CASES[name].shape
    assert "Cz" in str(axes) or name == "patterns"
    assert len(given) == 2


@every
def test_the_result_has_the_precision_of_x(name):
    x = samples(name).mul(20).round()
    statistic = new(name).fit(x)
    for given in (x.float(), x.long(), x.numpy().astype(np.int32), x.tolist()):
        dtype = torch.float64 if isinstance(given, list) else torch.float32
        assert_same(statistic(given), statistic(x).to(dtype), 1e-3)
    assert statistic(x.bfloat16()).dtype == torch.float32
    with torch.autocast("cpu"):
        assert_same(new(name)(x.float()), statistic(x).float(), 1e-3)


@every
def test_the_first_call_fits_and_later_ones_do_not(name):
    statistic, x, other = new(name), samples(name), 3 * samples(name)
    with pytest.raises(InputError, match="has not been fitted"):
        statistic.axes()
    before = x.clone()
    first = statistic(x)
    statistic(other)
    assert_same(statistic(x), first)
    assert_same(new(name).fit(x)(x), first)
    assert_same(statistic.fit(other)(x), new(name).fit(other)(x))
    assert torch.equal(x, before)


@every
def test_a_sample_does_not_depend_on_its_batch(name, monkeypatch):
    statistic, x = new(name).fit(samples(name)), samples(name, 5)
    x[1, 0, 2] = x[2, 1] = x[3] = torch.nan
    together = statistic(x)
    assert_same(torch.cat([statistic(sample[None]) for sample in x]), together)
    monkeypatch.setattr(statistics.base, "_ENTRIES_AT_ONCE", 2 * x[0].numel())
    assert_same(statistic(x), together)


@every
def test_the_order_of_the_training_samples_changes_nothing(name):
    x = samples(name)
    assert_same(new(name).fit(x.flip(0))(x), new(name)(x))


@every
def test_gradients(name):
    statistic, x = new(name).fit(samples(name)), samples(name, 1).requires_grad_()
    if not CASES[name].is_smooth:
        assert not statistic(x).requires_grad
    elif name in OF_NETWORKS:
        assert torch.autograd.gradcheck(lambda x: statistic(x + x.mT), x, fast_mode=True)
    else:
        assert torch.autograd.gradcheck(statistic, x, fast_mode=True)


@pytest.mark.parametrize("name", [name for name in CASES if CASES[name].is_smooth])
def test_gradients_stay_finite_at_gaps_and_silence(name):
    statistic, x = new(name).fit(samples(name)), samples(name, 4)
    x[0, 0, 1] = x[1, 1] = x[2, :, -1] = torch.nan
    x[3] = 0
    if name in OF_SERIES:
        x = torch.cat([x, x[..., :7]], -1)
    statistic(x.requires_grad_()).nansum().backward()
    assert x.grad.isfinite().all()
    assert x.grad[0].any()


@every
def test_bad_samples_are_refused(name):
    statistic, x = new(name).fit(samples(name)), samples(name)
    with pytest.raises(InputError, match=r"has shape \(12, 2, \d+\), but .* \(n, 3, \d+\)"):
        statistic(x[:, :2])
    with pytest.raises(InputError, match=r"For one sample, pass x\[None\]"):
        statistic(x[0])
    with pytest.raises(InputError, match="must be samples"):
        statistic(x[0, 0])
    with pytest.raises(InputError, match="no entries"):
        statistic(x[..., :0])
    with pytest.raises(InputError, match="number of samples"):
        statistic.fit(x[:0])
    with pytest.raises(InputError, match=r"names are given for the shape \(2,\)"):
        statistic.axes([("electrode", ["C3", "C4"])])
    x[1, 2, 0] = torch.inf
    with pytest.raises(InputError, match=r"x\[1, 2, 0\] is infinite"):
        statistic(x)


@every
def test_files_pickles_and_states_keep_what_was_learned(name, tmp_path):
    statistic, x = new(name).fit(samples(name)), samples(name)
    statistic.save(tmp_path / "fitted.pt")
    torch.load(tmp_path / "fitted.pt", weights_only=True)
    from_state = new(name)
    from_state.load_state_dict(statistic.state_dict())
    pickled = pickle.loads(pickle.dumps(statistic))
    for twin in (Statistic.load(tmp_path / "fitted.pt"), from_state, pickled):
        assert torch.equal(twin(x), statistic(x))
        assert (repr(twin), twin.axes()) == (repr(statistic), statistic.axes())
    new(name).save(tmp_path / "unfitted.pt")
    assert torch.equal(Statistic.load(tmp_path / "unfitted.pt")(x), new(name)(x))


@every
def test_it_stands_before_a_model_in_a_network(name):
    def network():
        shape = CASES[name].shape
        return nn.Sequential(new(name), GMLM(shape, (1,) * len(shape)))

    first, second, x = network(), network(), samples(name).float()
    first(x).square().sum().backward()
    assert first[1].betas[0].grad.any()
    second.load_state_dict(first.state_dict())
    assert torch.equal(second(x[:3]), first(x[:3]))
    assert_same(second.double()(x.double()), first(x).double(), 1e-3)


@every
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::UserWarning")
@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning")
def test_a_trace_and_torch_func_give_the_same(name, tmp_path):
    statistic, x = new(name).fit(samples(name)), samples(name, 5)
    torch.jit.trace(statistic, x[:2]).save(tmp_path / "traced.pt")
    if CASES[name].is_smooth:
        gradient = torch.func.grad(lambda x: statistic(x).sum())(x)
        given = x.clone().requires_grad_()
        assert_same(gradient, torch.autograd.grad(statistic(given).sum(), given)[0])
    x[0, 1, 2] = torch.nan
    assert_same(torch.jit.load(tmp_path / "traced.pt")(x), statistic(x))
    assert_same(torch.func.vmap(statistic)(x[:, None])[:, 0], statistic(x))


@pytest.mark.parametrize("name", OF_SERIES | OF_ENTRIES)
def test_the_unit_of_a_channel_changes_nothing(name):
    x = samples(name)
    converted = x * torch.tensor([[1e-9], [1], [1e7]]) + torch.tensor([[0], [273], [0]])
    assert_same(new(name)(converted), new(name)(x), 1e-8)
    assert_same(new(name)(1e-13 * x.float()), new(name)(x.float()), 1e-3)  # as teslas are


@every_of_series
def test_time_may_be_any_mode(name):
    x, statistic = samples(name), new(name)
    statistic.mode = 0
    assert_same(statistic(x.mT), new(name)(x))


@every_of_series
def test_a_gap_is_bridged_by_a_line(name):
    statistic, x = new(name).fit(samples(name)), samples(name, 1)
    bridged = x.clone()
    bridged[0, 1, 5:8] = torch.tensor(np.interp([5, 6, 7], [4, 8], x[0, 1, [4, 8]]))
    x[0, 1, 5:8] = torch.nan
    assert_same(statistic(x), statistic(bridged))


@every_of_series
@pytest.mark.parametrize("length", [1, 13, 20, 33])
def test_nan_at_the_end_means_a_shorter_series(name, length):
    statistic, x = new(name).fit(samples(name)), samples(name, 2, length)
    assert_same(statistic(nn.functional.pad(x, (0, 30), value=torch.nan)), statistic(x))


@pytest.mark.parametrize("name", ["smooth", "spectrum", "covariance", "bands", "pooled", "windows"])
def test_only_what_involves_an_absent_channel_is_nan(name):
    statistic, x = new(name), samples(name)
    x[0, 1] = torch.nan
    found = statistic(x)
    mode = -1 if isinstance(statistic, LogCovariance) else 0
    _, names = statistic.axes([("channel", "XYZ"), ("time", range(20))])[mode]
    is_nan = found[0].isnan().movedim(mode, -1)
    assert (is_nan == torch.tensor(["Y" in level for level in names])).all()
    assert found[1:].isfinite().all()


@every_of_series
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64], ids=str)
@pytest.mark.parametrize("quirk", ["flat channel", "average reference", "twins", "constant"])
def test_degenerate_channels_do_not_magnify_rounding_errors(name, dtype, quirk):
    x = samples(name)
    x = {
        "flat channel": x.index_fill(1, torch.tensor(1), 0.1),
        "average reference": x - x.mean(1, keepdim=True),
        "twins": x[:, [0, 0, 2]] * torch.tensor([[1], [3], [1]]),
        "constant": torch.full_like(x, 0.1),
    }[quirk].to(dtype)
    statistic = new(name).fit(x)
    assert statistic(x).isfinite().all()
    assert_same(statistic(x + 1e-6 * torch.randn_like(x)), statistic(x), 1e-3)
    assert_same(statistic(x).double(), new(name)(x.double()), 1e-3)


@pytest.mark.parametrize("name", OF_NETWORKS)
def test_an_edge_may_be_in_either_half(name):
    x = samples(name)
    halved = x.clone()
    halved[:, 1, 0] = halved[:, 0, 2] = torch.nan
    assert_same(new(name)(halved), new(name)(x))
