"""A training step against a plain torch version of it, on one thread, on the embedded sample."""

import argparse
import functools
import itertools
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

import torch
from timing import best_times, processor
from torch import Tensor

from torch_gmlm import GMLM, Trainer
from torch_gmlm.chess.runs import recipe
from torch_gmlm.chess.runs.config_file import load_config
from torch_gmlm.chess.runs.inputs import open_splits

CONFIGS = Path(__file__).parent.parent / "configs"
BLOCK = 32


def stacked(model: GMLM, factors: Iterable[Tensor]) -> list[Tensor]:
    """Each as (terms, independent planes, rows, columns)."""
    return [m.reshape(-1, model.spec.groups or 1, *m.shape[-2:]) for m in factors]


def times(factors: list[Tensor], columns: Tensor) -> Tensor:
    """A sum of Kronecker products times `columns`, of shape (planes, sites, n), mode by mode."""
    result, done = columns[None], 1
    for m in factors:
        result = m[:, :, None] @ result.reshape(*result.shape[:2], done, m.shape[-1], -1)
        done *= m.shape[-2]
    return result.sum(0).reshape(-1, done, columns.shape[-1])


def dense(factors: list[Tensor]) -> Tensor:
    def kron(a: Tensor, b: Tensor) -> Tensor:
        return (a[..., :, None, :, None] * b[..., None, :, None, :]).flatten(4).flatten(2, 3)

    return functools.reduce(kron, factors).sum(0)


@torch.no_grad()
def plain_sweeps(states: Tensor, field: Tensor, omegas: list[Tensor], sweeps: int) -> Tensor:
    """A loop over the sites, for all planes and chains at once, with a sweep's noise drawn ahead.

    One matrix product gives a block of sites its pull from the rest, which spares each site a pass
    over all the states.
    """
    coupling, drawn = 2 * dense(omegas), states.clone()
    diagonal = coupling.diagonal(dim1=1, dim2=2)
    bias = field + diagonal[..., None] / 2
    diagonal.zero_()
    for _ in range(sweeps):
        noisy = bias - torch.rand_like(bias).logit_()
        for start in range(0, drawn.shape[1], BLOCK):
            block = slice(start, start + BLOCK)
            own, inner = drawn[:, block], coupling[:, block, block]
            pulls = torch.baddbmm(noisy[:, block], coupling[:, block], drawn) - inner @ own
            for pull, row, site in zip(*(a.split(1, 1) for a in (pulls, inner, own)), strict=True):
                torch.gt(torch.baddbmm(pull, row, own), 0, out=site)
    return drawn


def plain_loss(model: GMLM, x: Tensor, f: Tensor, sweeps: int) -> Tensor:
    """The drawn states' score less the data's. The samples lie along the last axis."""
    planes = model.spec.groups or 1
    omegas = stacked(model, ((m + m.mT) / 2 for m in model.omegas))
    field = times(stacked(model, model.betas), (f - model.f_mean).flatten(1).T[None])
    if model.intercept is not None:
        centring = 2 * times(omegas, model.x_mean.reshape(planes, -1, 1))
        field = field + (model.intercept.reshape(planes, -1, 1) - centring)
    data = x.reshape(len(x), planes, -1).permute(1, 2, 0).contiguous()
    drawn = plain_sweeps(data, field, omegas, sweeps)
    # Ω is symmetric, so aᵀΩa − bᵀΩb = (a − b)ᵀΩ(a + b), which takes one product and not two.
    return ((drawn - data) * (field + times(omegas, drawn + data))).sum() / len(x)


def compare(name: str, cache: str, steps: int, repeats: int) -> str:
    config = load_config(CONFIGS / f"{name}.toml", ["data.train=[]", f"data.cache={cache}"])
    games, settings = open_splits(config).train, config.train
    dataset = recipe.dataset(config, games, steps=1000)
    model, penalty = recipe.initial_model(config, dataset), recipe.penalty(config, games.games)
    trainer = Trainer(model, [], steps=1, sweeps=settings.sweeps, penalty=penalty)

    def plain_step(x: Tensor, f: Tensor) -> None:
        trainer.optimizer.zero_grad()
        (plain_loss(model, x, f, settings.sweeps) + (penalty(model) if penalty else 0)).backward()
        trainer.optimizer.step()
        model.project_()

    def timed(step: Callable[[Tensor, Tensor], object], count: int) -> Callable[[], None]:
        def run() -> None:
            for x, scores in itertools.islice(dataset.loader(), count):
                step(x, recipe.response(config.model, scores))

        return run

    few = max(steps // 4, 1)
    seconds = best_times(
        {
            "ours": timed(trainer.take_step, steps),
            "plain": timed(plain_step, few),
            "loading": timed(lambda *_: None, steps),
        },
        repeats,
    )
    ours, plain = seconds["ours"] / steps, seconds["plain"] / few
    return (
        f"{name:<9}{settings.sweeps:>7}{1e3 * plain:>10.1f}{1e3 * ours:>9.2f}{plain / ours:>8.1f}×"
        f"{seconds['loading'] / seconds['ours']:>9.1%}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=100)
    parser.add_argument("--repeats", type=int, default=5)
    args = parser.parse_args()
    torch.set_num_threads(1)
    print(f"{processor()}; both include loading; best of {args.repeats}")
    print("config    sweeps  plain ms  ours ms    ratio  loading")
    with tempfile.TemporaryDirectory() as cache:
        for name in ("lichess", "sample", "paper"):
            print(compare(name, cache, args.steps, args.repeats), flush=True)


if __name__ == "__main__":
    main()
