"""R² of each head on held-out games, with intervals from a bootstrap over games."""

import logging
import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_gmlm._support.errors import InputError
from torch_gmlm.chess.data.selection import Sample, Selection
from torch_gmlm.chess.positions import records as rec
from torch_gmlm.chess.scoring.bootstrap import Bootstrap, summarise
from torch_gmlm.chess.scoring.pair_values import strongest_pairs
from torch_gmlm.chess.scoring.responses import RESPONSES
from torch_gmlm.chess.scoring.scorer import Scorer, earlier_predictions

logger = logging.getLogger(__name__)

MAX_POSITIONS = 300_000
_PHASES = {"endgame": range(7), "middlegame": range(7, 11), "opening": range(11, 33)}
_BINS = 40


def evaluation_sample(selection: Selection) -> Sample:
    if not selection.games:
        raise InputError("no position passes the evaluation filter")
    sample = selection.sample(MAX_POSITIONS)
    if len(sample.records) < selection.positions:
        logger.info("evaluating on %d of %d positions", len(sample.records), selection.positions)
    if np.ptp(sample.records["score"]) == 0:
        raise InputError(
            f"R² needs scores that differ, but all {len(sample.records)} held-out ones are the same"
        )
    return sample


def evaluate(
    scorer: Scorer, sample: Sample, response: str | None = None, *, with_diagnostics: bool = False
) -> dict[str, Any]:
    """The content of `evaluation.json`. Intervals are 95%.

    `response` is what the sample holds, by default what the scorer was trained on. For results,
    R² is that of the expected result, which makes it Brier's skill score.
    """
    response = response or scorer.response
    bootstrap = Bootstrap(sample, response)
    heads = {}
    by_head = {
        name: [scorer.predict_records(sample.records, name, b) for b in (False, True)]
        for name in scorer.heads
    }
    for name, predictions in by_head.items():
        model, baseline = map(bootstrap.r_squared, predictions)
        heads[name] = (
            summarise("r2", model)
            | summarise("piece_counts_r2", baseline)
            | summarise("margin", model - baseline)
        )
        if response == "result":
            results = torch.from_numpy(sample.records["score"].copy())
            for key, pawns in zip(("log_loss", "piece_counts_log_loss"), predictions, strict=True):
                heads[name][key] = float(RESPONSES[response].loss(pawns, results))
    content = {
        "games": int(sample.games[-1]) + 1,
        "positions": len(sample.records),
        "filter": scorer.evaluation_filter.to_json(),
        "response": response,
        "default_head": scorer.default_head,
        "heads": heads,
    }
    if scorer.first_stage:
        content["stages"] = _stages(scorer, sample, bootstrap, *by_head[scorer.default_head])
    if with_diagnostics:
        content["diagnostics"] = _diagnostics(scorer, sample, *by_head[scorer.default_head])
    return content


def _stages(
    scorer: Scorer, sample: Sample, bootstrap: Bootstrap, last: Tensor, baseline: Tensor
) -> dict[str, Any]:
    """What each stage gains over the one before it, on the same games."""
    assert scorer.first_stage
    earlier = earlier_predictions(scorer, sample.records)
    stages, before = {}, None
    for name, count, predictions in (
        ("piece_counts", 12, baseline),
        ("moments", 108, earlier["moments"]),
        ("first_stage", math.prod(scorer.first_stage.reduced_shape), earlier["first_stage"]),
        ("second_stage", 2 * scorer.model.reduced_shape[0], last),
    ):
        fit = bootstrap.r_squared(predictions)
        gain: dict[str, Any] = {} if before is None else summarise("gain", fit - before)
        stages[name], before = {"numbers": count} | summarise("r2", fit) | gain, fit
    return stages


def _diagnostics(scorer: Scorer, sample: Sample, pawns: Tensor, plain: Tensor) -> dict[str, Any]:
    """What the report shows of the default head's errors, so that it needs no games."""
    scores, mean = sample.records["score"], RESPONSES[scorer.response].mean
    predictions, baseline = mean(pawns).numpy(), mean(plain).numpy()
    limit = float(np.abs(scores).max())
    edges = np.linspace(-limit, limit, _BINS + 1)
    counts = np.histogram2d(predictions.clip(-limit, limit), scores, edges)[0]
    officers = np.isin(rec.unpack(sample.records) % 6, (2, 3, 4, 5)).sum(1)
    members = {name: np.isin(officers, span) for name, span in reversed(_PHASES.items())}
    phases = [
        {
            "phase": name,
            "positions": int(inside.sum()),
            "error": float(np.square(predictions - scores)[inside].mean() ** 0.5),
            "piece_counts_error": float(np.square(baseline - scores)[inside].mean() ** 0.5),
            "spread": float(scores[inside].std()),
        }
        for name, inside in members.items()
        if inside.any()
    ]
    return {
        "limit": limit,
        "predicted_by_true": counts.astype(int).tolist(),
        "phases": phases,
        "pairs": strongest_pairs(scorer, sample.records, pawns),
    }
