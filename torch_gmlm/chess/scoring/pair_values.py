"""What the pair terms say, in pawns: the value of two pieces by where they stand to each other."""

import itertools
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_gmlm.chess.positions import records as rec
from torch_gmlm.chess.scoring import features
from torch_gmlm.chess.scoring.heads import LinearHead
from torch_gmlm.chess.scoring.scorer import Scorer

D4 = 27

_SHOWN, _POSITIONS = 4, 20_000


@torch.no_grad()
def pair_values(scorer: Scorer, records: np.ndarray, predictions: Tensor) -> np.ndarray:
    """(12, 64, 12, 64), under the best linear imitation of the `predictions` for these boards."""
    model = scorer.model
    assert model.pairs
    records = records[:_POSITIONS].copy()
    records["score"] = predictions[:_POSITIONS].numpy()
    examples = features.ScoredBoards(records).examples(features.reduction(model))
    weights = LinearHead.fit(examples, examples).state["weights"].view(2, -1).float()
    own, swapped = 2 * torch.tensordot(weights, model.pairs.couplings().cpu(), 1)
    swapped = swapped.view(12, 8, 8, 12, 8, 8).roll((6, 6), (0, 3)).flip(1, 4)
    return (own + swapped.reshape(768, 768)).view(12, 64, 12, 64).numpy()


def strongest_pairs(
    scorer: Scorer, records: np.ndarray, predictions: Tensor
) -> list[dict[str, Any]]:
    """The pairs of kinds whose value varies most, with a White piece on d4."""
    if scorer.model.pairs is None:
        return []
    values = pair_values(scorer, records, predictions)
    standing = scorer.model.x_mean.cpu().view(12, 64).numpy()
    pairs = []
    for first, second in itertools.product(range(6), range(12)):
        chances = np.outer(standing[first], standing[second]) * (1 - np.eye(64)) + 1e-12
        table = values[first, :, second] - np.average(values[first, :, second], weights=chances)
        if first <= second % 6:  # the others repeat these, with the colours swapped
            pairs.append(
                {
                    "pieces": rec.PIECE_LETTERS[first] + rec.PIECE_LETTERS[second],
                    "strength": float(np.sqrt((chances * table**2).sum())),
                    "values": table[D4].astype(float).round(4).tolist(),
                }
            )
    return sorted(pairs, key=lambda pair: -pair["strength"])[:_SHOWN]
