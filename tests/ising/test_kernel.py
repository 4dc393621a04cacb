import numba
import numpy as np
import torch
from scipy.special import expit

from tests.oracles import symmetric
from torch_gmlm import gibbs_sample
from torch_gmlm.ising import kernel, lanes, sweeps


def test_the_polynomial_gives_every_probability_within_a_millionth():
    @numba.njit
    def odds_against(log_odds):
        result = np.empty_like(log_odds)
        for row in range(len(log_odds)):
            lanes.store(result, row, kernel.exp_negative(lanes.load(log_odds, row)))
        return result

    log_odds = np.linspace(-100, 100, 2**22, dtype=np.float32).reshape(-1, lanes.WIDTH)
    log_odds[0, :2] = -3e38, 3e38
    probabilities = 1 / (1 + odds_against(log_odds).astype(float))
    assert np.abs(probabilities - expit(log_odds.astype(float))).max() < 1e-6


def test_threads_draw_the_same_samples(monkeypatch):
    monkeypatch.setattr(sweeps, "_UPDATES_PER_THREAD", 1)
    field, omegas = torch.randn(1000, 2, 3, 4), [symmetric(2, 3), symmetric(2, 4)]
    samples = []
    for threads in (1, 2, 3):
        monkeypatch.setattr(torch, "get_num_threads", lambda count=threads: count)
        generator = torch.Generator().manual_seed(0)
        samples.append(gibbs_sample(field > 0, field, omegas, 5, generator, groups=2))
    assert torch.equal(samples[0], samples[1])
    assert torch.equal(samples[0], samples[2])
