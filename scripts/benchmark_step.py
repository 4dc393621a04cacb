"""A training step against a plain torch version of it, on one thread, on the embedded sample."""

import argparse
import functools
import itertools
import tempfile
from collections.abc import Callable
from pathlib import Path

import torch
from timing import best_times, processor
from torch import Tensor

from torch_gmlm import GMLM, Trainer
from torch_gmlm.chess.runs import recipe
from torch_gmlm.chess.runs.config_file import load_config
from torch_gmlm.chess.runs.inputs import open_splits

CONFIGS = Path(__file__).parent.parent / "configs"


def dense(factors: list[Tensor], terms: int | None) -> Tensor:
    by_term = zip(*factors, strict=True) if terms else [tuple(factors)]
    return functools.reduce(torch.add, (functools.reduce(torch.kron, term) for term in by_term))


def plain_loss(model: GMLM, x: Tensor, f: Tensor, sweeps: int) -> Tensor:
    """Dense matrices, a loop over the independent planes, and a loop over the sites."""
    groups, total = model.spec.groups, torch.zeros(())
    for group in range(groups or 1):
        plane = slice(group, group + 1) if groups else slice(None)
        betas, omegas = (
            [m[..., group, :, :] if groups else m for m in factors]
            for factors in (model.betas, model.omegas)
        )
        omega = dense([(m + m.mT) / 2 for m in omegas], model.spec.terms[1])
        field = (f - model.f_mean).flatten(1) @ dense(betas, model.spec.terms[0]).T
        if model.intercept is not None:
            field = (
                field + model.intercept[plane].flatten() - 2 * omega @ model.x_mean[plane].flatten()
            )
        data = x[:, plane].flatten(1)
        with torch.no_grad():
            drawn, bias = data.clone(), field + omega.diagonal()
            coupling = 2 * omega.clone().fill_diagonal_(0)
            for _, site in itertools.product(range(sweeps), range(len(omega))):
                drawn[:, site] = torch.bernoulli(
                    torch.sigmoid(bias[:, site] + drawn @ coupling[site])
                )
        for sign, states in ((1, drawn), (-1, data)):
            total = total + sign * (states * (field + states @ omega)).sum(1).mean()
    return total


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

    few = max(steps // 10, 1)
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
