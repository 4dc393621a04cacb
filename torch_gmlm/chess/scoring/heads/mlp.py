"""The mean of several small networks, which are trained side by side as batched products."""

import itertools
from typing import Self

import torch
from torch import Tensor

from torch_gmlm.chess.scoring.heads.base import CHUNK, Examples, Head, standardisation, standardised
from torch_gmlm.chess.scoring.responses import RESPONSES

MOST_STEPS = 12_000

_WIDTHS = (64, 64, 1)
_DECAYS = (0.2, 0.6, 1.5)
_NETWORKS_PER_DECAY = 4
_BATCH, _EPOCHS, _LEAST_STEPS = 256, 8, 400
_LEARNING_RATE, _WARM_UP_STEPS = 4e-3, 50
_VARIANCE_FLOOR = 1e-6

Layer = tuple[Tensor, Tensor]


class MlpHead(Head):
    """Features are whitened: the material balance, which matters most, has a small variance.

    Each weight decay trains an ensemble. The ensembles that do best on validation are kept.
    """

    @classmethod
    def fit(
        cls,
        train: Examples,
        validation: Examples,
        seed: int = 0,
        max_steps: int = MOST_STEPS,
        response: str = "score",
    ) -> Self:
        state = whitening(train.features)
        with torch.enable_grad():
            layers = _trained(
                train, state, torch.Generator().manual_seed(seed), max_steps, response
            )
        chunks = validation.features.split(CHUNK)
        outputs = torch.cat([_outputs(chunk, state, layers) for chunk in chunks], dim=1)
        bounds = range(0, len(outputs) + 1, _NETWORKS_PER_DECAY)
        ensembles = itertools.starmap(slice, itertools.combinations(bounds, 2))
        loss = RESPONSES[response].loss
        kept = min(
            ensembles,
            key=lambda ensemble: float(loss(outputs[ensemble].mean(0), validation.scores)),
        )
        for number, (weights, bias) in enumerate(layers):
            state[f"weights.{number}"] = weights[kept].clone()
            state[f"bias.{number}"] = bias[kept].clone()
        return cls(state)

    def predict(self, features: Tensor) -> Tensor:
        state = self.state
        count = sum(name.startswith("weights.") for name in state)
        layers = [(state[f"weights.{number}"], state[f"bias.{number}"]) for number in range(count)]
        return _outputs(features, state, layers).mean(0)


def whitening(features: Tensor) -> dict[str, Tensor]:
    state = standardisation(features)
    spread = standardised(features[:: 1 + len(features) // 100_000], state).double()
    variances, axes = torch.linalg.eigh(spread.mT @ spread / len(spread))
    matrix = axes * (variances + _VARIANCE_FLOOR).rsqrt() @ axes.mT
    return {"mean": state["mean"], "whitening": state["scale"][:, None] * matrix.float()}


def through_layers(inputs: Tensor, layers: list[Layer]) -> Tensor:
    """(n, d), or (networks, n, d) for inputs of their own, gives (networks, n)."""
    hidden = inputs.expand(len(layers[0][0]), -1, -1)
    for number, (weights, bias) in enumerate(layers):
        hidden = torch.baddbmm(bias, hidden.relu() if number else hidden, weights)
    return hidden.squeeze(-1)


def _outputs(features: Tensor, state: dict[str, Tensor], layers: list[Layer]) -> Tensor:
    return through_layers((features - state["mean"]) @ state["whitening"], layers)


def _trained(
    train: Examples,
    state: dict[str, Tensor],
    generator: torch.Generator,
    max_steps: int,
    response: str,
) -> list[Layer]:
    decays = torch.tensor(_DECAYS).repeat_interleave(_NETWORKS_PER_DECAY).view(-1, 1, 1)
    layers: list[Layer] = []
    for inputs, width in itertools.pairwise((train.features.shape[1], *_WIDTHS)):
        weights = torch.randn(len(decays), inputs, width, generator=generator) / inputs**0.5
        weights *= 1 if layers else 0.3
        layers.append(
            (weights.requires_grad_(), torch.zeros(len(decays), 1, width).requires_grad_())
        )
    optimizer = torch.optim.Adam(itertools.chain.from_iterable(layers), fused=True)
    steps = min(max(_EPOCHS * len(train.scores) // _BATCH, _LEAST_STEPS), max_steps)
    for step in range(steps):
        rate = _LEARNING_RATE * min((step + 1) / _WARM_UP_STEPS, 1 - step / steps)
        optimizer.param_groups[0]["lr"] = rate
        batch = torch.randint(len(train.scores), (_BATCH,), generator=generator)
        outputs = _outputs(train.features[batch], state, layers)
        optimizer.zero_grad()
        RESPONSES[response].loss(outputs, train.scores[batch]).backward()
        optimizer.step()
        for weights, _ in layers:  # as AdamW does, but with each network's own decay
            weights.detach().mul_(1 - rate * decays)
    return [(weights.detach(), bias.detach()) for weights, bias in layers]
