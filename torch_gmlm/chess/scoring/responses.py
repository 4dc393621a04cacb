"""How a prediction in pawns is held against what a store holds: a score, or a result.

A result is 1, 0 or −1 here, so that swapping the colours negates it, as it does a score.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

PAWNS_PER_LOGIT = 2.5
"""The lead that multiplies the odds of winning by e. Results alone do not fix a pawn's worth."""


class Response(NamedTuple):
    mean: Callable[[Tensor], Tensor]
    """The response that is expected at this many pawns."""
    loss: Callable[[Tensor, Tensor], Tensor]
    """Of predictions in pawns, which may have an axis of networks first."""


def _expected_result(pawns: Tensor) -> Tensor:
    return torch.tanh(pawns / (2 * PAWNS_PER_LOGIT))


def _cross_entropy(pawns: Tensor, results: Tensor) -> Tensor:
    """A draw counts as half a win and half a loss."""
    shares = ((results + 1) / 2).expand_as(pawns)
    return binary_cross_entropy_with_logits(pawns / PAWNS_PER_LOGIT, shares)


RESPONSES = {
    "score": Response(lambda pawns: pawns, lambda pawns, scores: (pawns - scores).square().mean()),
    "result": Response(_expected_result, _cross_entropy),
}
