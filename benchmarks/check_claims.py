"""How often the report claims what is true and what is false, in seeded simulations.

    python benchmarks/check_claims.py                  100 studies of each kind
    python benchmarks/check_claims.py --intervals DATA    the coverage of predict_interval

DATA is an .npz with the arrays x and y. Without it, only the simulation of skewed noise is run.
"""

import argparse
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import torch
from sklearn.model_selection import RepeatedKFold

from torch_gmlm.estimator import GMLMClassifier, GMLMRegressor
from torch_gmlm.evaluation import Evaluation, evaluate
from torch_gmlm.evaluation.cross_validation import CONSTANT, COVARIATES, OURS, cross_validate
from torch_gmlm.evaluation.scores import Scorer
from torch_gmlm.evaluation.study import Study

SAMPLES, SHAPE, STRONG = 120, (20, 3), {"2", "7", "15"}

Draw = dict[str, Any]
Generator = np.random.Generator


def noise(rng: Generator) -> Draw:
    return {"x": rng.normal(size=(SAMPLES, *SHAPE)), "y": np.arange(SAMPLES) % 2}


def subjects(rng: Generator) -> Draw:
    """12 subjects who differ as much as their 15 trials do, and a diagnosis at random."""
    groups = np.arange(12).repeat(15)
    x = rng.normal(size=(12, *SHAPE))[groups] + rng.normal(size=(len(groups), *SHAPE))
    return {"x": x, "y": groups % 2, "groups": groups}


def rare_cases(rng: Generator) -> Draw:
    return {"x": rng.normal(size=(200, *SHAPE)), "y": (np.arange(200) < 10).astype(int)}


def age_alone(rng: Generator) -> Draw:
    age = rng.normal(size=SAMPLES)
    x = rng.normal(size=(SAMPLES, *SHAPE)) + age[:, None, None] * rng.normal(size=SHAPE)
    covariates = pd.DataFrame({"age": 50 + 10 * age, "site": rng.choice(list("abc"), SAMPLES)})
    return {"x": x, "y": (1.5 * age > rng.logistic(size=SAMPLES)) * 1, "covariates": covariates}


def beyond_age(rng: Generator) -> Draw:
    """Age says much about y, and little of it shows in x."""
    draw = age_alone(rng)
    age = (draw["covariates"]["age"].to_numpy() - 50) / 10
    x = rng.normal(size=(SAMPLES, *SHAPE)) + 0.1 * age[:, None, None] * rng.normal(size=SHAPE)
    return _with_strong_levels(draw | {"x": x})


def three_levels(rng: Generator) -> Draw:
    return _with_strong_levels(noise(rng))


def _with_strong_levels(draw: Draw) -> Draw:
    """The classes differ by one standard deviation in each cell of these levels."""
    draw["x"][:, sorted(map(int, STRONG))] += draw["y"][:, None, None]
    return draw


KINDS: dict[str, Callable[[Generator], Draw]] = {
    each.__name__: each
    for each in (noise, subjects, rare_cases, age_alone, beyond_age, three_levels)
}


def evaluated(draw: Draw) -> Evaluation:
    """As the command `fit` does it."""
    others: Draw = {name: draw.get(name) for name in ("groups", "covariates")}
    fitted = GMLMClassifier(progress=False).fit(draw["x"], draw["y"], **others)
    return evaluate(fitted, draw["x"], draw["y"], **others)


def claims(kind: str, seed: int) -> dict[str, float]:
    draw = KINDS[kind](np.random.default_rng([seed, list(KINDS).index(kind)]))
    with warnings.catch_warnings(action="ignore"):
        found = evaluated(draw)
    named = set(found.findings.get("mode 0", ()))
    row = {"beats a constant": found.beats(CONSTANT), "x adds": found.adds}
    row |= {"names a level": bool(found.findings), "warns of copies": found.has_copies}
    if kind in ("beyond_age", "three_levels"):
        row |= {"names all three": named >= STRONG, "names another": bool(named - STRONG)}
    scores = {"score": found.scores.loc[OURS, "score"]}
    if kind == "beyond_age":
        study = Study.of(draw["x"], draw["y"], True, None, None)
        alone = cross_validate(GMLMClassifier(), study, False, with_ridge=False)[1][OURS]
        scores["lead over x alone"] = scores["score"] - Scorer(study).score(alone)
        scores["lead over covariates"] = found.scores.loc[COVARIATES, "lead"]
    return row | scores


def skewed_noise(rng: Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
    x = rng.normal(size=(count, 5, 4))
    return x, x[:, 0].sum(1) + rng.lognormal(size=count)


def coverage(x: np.ndarray, y: np.ndarray, train: Any, test: Any) -> float:
    low, high = GMLMRegressor(progress=False).fit(x[train], y[train]).predict_interval(x[test]).T
    return float(np.mean((low <= y[test]) & (y[test] <= high)))


def print_intervals(path: str, count: int) -> None:
    draws = (skewed_noise(np.random.default_rng(seed), 1200) for seed in range(count))
    shares = pd.Series([coverage(*draw, slice(200), slice(200, None)) for draw in draws])
    print(f"skewed noise: 90% intervals cover {shares.mean():.3f} ± {shares.sem():.3f}")
    if path:
        data = np.load(path)
        folds = RepeatedKFold(n_splits=5, n_repeats=2, random_state=0).split(data["y"])
        shares = pd.Series([coverage(data["x"], data["y"], *fold) for fold in folds])
        print(f"{path}: they cover {shares.mean():.3f} ± {shares.sem():.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--studies", type=int, default=100)
    parser.add_argument("--intervals", nargs="?", const="", metavar="DATA")
    args = parser.parse_args()
    torch.set_num_threads(1)
    if args.intervals is not None:
        print_intervals(args.intervals, args.studies)
        return
    for kind in args.kinds:
        rows = pd.DataFrame([claims(kind, seed) for seed in range(args.studies)])
        print(f"{kind}, of {args.studies} studies")
        for name, column in rows.items():
            mean = f"{column.mean():.3f} ± {column.sem():.3f}"
            print(f"  {name:22}{column.sum() if column.dtype == bool else mean}", flush=True)


if __name__ == "__main__":
    main()
