"""The second stage: pair terms join the model, and it is trained with a head on the scores."""

import hashlib
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_gmlm._support.files import user_path
from torch_gmlm.chess.data import sources
from torch_gmlm.chess.data.splits import Splits
from torch_gmlm.chess.runs import budget, recipe
from torch_gmlm.chess.runs.config import Config
from torch_gmlm.chess.runs.networks import Networks
from torch_gmlm.chess.scoring import features
from torch_gmlm.chess.scoring.features import ScoredBoards
from torch_gmlm.chess.scoring.heads import r_squared
from torch_gmlm.chess.scoring.heads.mlp import whitening
from torch_gmlm.chess.scoring.responses import RESPONSES
from torch_gmlm.manifolds import Euclidean, Toeplitz
from torch_gmlm.model import GMLM
from torch_gmlm.multilinear import kron
from torch_gmlm.training.checkpoints import Checkpoints
from torch_gmlm.training.distributed import ProcessGroup
from torch_gmlm.training.trainer import Trainer
from torch_gmlm.training.whitened import WhitenedAdamW

logger = logging.getLogger(__name__)

FOLDER = "refinement"

_FIRST_STAGE = "the first stage's checksum"
_FIXED_KEYS = {"numbers", "networks", "width", "patterns", "pair_terms", "start"}
_SAMPLE_POSITIONS, _FIRST_SIZE = 20_000, 0.3


def refined(
    config: Config, first: GMLM, splits: Splits, group: ProcessGroup, checkpoint: Path | None
) -> tuple[GMLM, Networks]:
    """Continues from `checkpoint`, or else from the run's newest one."""
    folder = user_path(config.run.dir) / FOLDER
    if not checkpoint:
        group.on_rank_zero(lambda: _set_aside_if_stale(folder, first))
    stage, networks = trainer(config, first, splits, group, folder)
    return stage.run(checkpoint or True), networks


def _set_aside_if_stale(folder: Path, first: GMLM) -> None:
    """If the first stage has been trained further, the second must start again."""
    checkpoints = Checkpoints(folder)
    newest = checkpoints.read_newest()
    if newest and newest["identity"][_FIRST_STAGE] != _fingerprint(first):
        logger.info("the first stage has changed, so the second starts again")
        checkpoints.set_aside_after(-1)


def trainer(
    config: Config,
    first: GMLM,
    splits: Splits,
    group: ProcessGroup,
    folder: Path,
    penalty: Callable[[GMLM], Tensor] | None = None,
) -> tuple[Trainer, Networks]:
    settings, device = config.refine, first.x_mean.device
    generator = torch.Generator().manual_seed(config.seed)
    model, whitener = _started(config, first, splits, generator)
    head = Networks(settings.networks, settings.numbers, generator, settings.width)
    if config.data.rescale and config.data.response == "score" and len(splits.train.stores) > 1:
        head.learn_gains(len(splits.train.stores), sources.reference(splits.train))
    head.to(device)
    assert model.pairs
    decay = budget.weight_decay(config, splits.train.positions, group.world_size)
    free = [p for name, p in head.named_parameters() if not name.startswith("weights")]
    groups: list[dict[str, Any]] = [
        {"params": [model.betas[0], *model.pairs.parameters()], "weight_decay": decay},
        {"params": list(head.weights), "weight_decay": decay / 4},
        {"params": free, "weight_decay": 0.0},
    ]
    count = budget.steps(config, splits.train.positions)
    dataset = recipe.dataset(config, splits.train, count, group.rank, group.world_size, stage=2)

    def batches(start: int) -> Iterator[Any]:
        for squares, targets in dataset.loader(start, config.train.workers):
            yield features.pieces(squares.numpy()), targets

    def criterion(pawns: Tensor, targets: Tensor) -> Tensor:
        scores, stores = targets.unbind(1)
        return RESPONSES[config.data.response].loss(pawns * head.gains(stores.long()), scores)

    fixed = settings.model_dump(include=_FIXED_KEYS)
    stage = Trainer(
        model,
        batches,
        steps=count,
        run_dir=folder,
        learning_rate=settings.learning_rate,
        schedule="linear",
        penalty=penalty,
        head=head,
        criterion=criterion,
        optimizer=lambda _: WhitenedAdamW(groups, model.betas[0], whitener.to(device)),
        validate=_validation(splits, head),
        validate_every=config.train.validate_every,
        checkpoint_every=config.train.checkpoint_every,
        keep_best="validation_r2",
        patience=settings.patience,
        seed=config.seed,
        config=config.model_dump(exclude_none=True),
        identity={f"refine.{key}": value for key, value in fixed.items()}
        | {_FIRST_STAGE: _fingerprint(first)},
        tensorboard=config.train.tensorboard,
    )
    return stage, head


def _fingerprint(model: GMLM) -> str:
    digest = hashlib.sha256()
    for tensor in model.state_dict().values():
        digest.update(tensor.cpu().numpy().tobytes())
    return digest.hexdigest()


@torch.no_grad()
def _started(
    config: Config, first: GMLM, splits: Splits, generator: torch.Generator
) -> tuple[GMLM, Tensor]:
    """B becomes a free mixture of the first stage's patterns, with one term for each pattern."""
    settings = config.refine
    ranks, files = (beta[0].cpu() for beta in list(first.betas)[1:])
    plain = features.polynomials(settings.patterns)
    ranks, files = (
        torch.cat([m, plain[:, m.shape[1] :]], 1) if settings.start == "gibbs" else plain
        for m in (ranks, files)
    )
    terms = ranks.shape[1] * files.shape[1]
    model = first.like(
        reduced_shape=(settings.numbers // 2, 1, 1),
        terms=(terms, first.spec.terms[1]),
        beta_manifolds=Euclidean(),
        pair_terms=settings.pair_terms,
        pair_manifolds=[Euclidean(), Toeplitz(), Toeplitz(symmetric=True)],
    ).cpu()
    kept = {k: v for k, v in first.state_dict().items() if not k.startswith(("f_mean", "betas"))}
    model.load_state_dict(kept, strict=False)
    model.betas[1].copy_(ranks.mT.repeat_interleave(files.shape[1], 0)[..., None])
    model.betas[2].copy_(files.mT.repeat(ranks.shape[1], 1)[..., None])
    for pattern in list(model.betas)[1:]:
        pattern.requires_grad_(False)

    # The moments, in the order of the entries of betas[0]: by term, and then by plane.
    moments = kron([torch.eye(12), ranks, files]).unflatten(1, (12, terms)).mT.flatten(1)
    boards = recipe.training_boards(config, splits.train, _SAMPLE_POSITIONS).squares
    whitener = whitening(features.linear(moments)(boards))["whitening"]
    noise = torch.randn(12 * terms, settings.numbers // 2, generator=generator)
    model.betas[0].copy_((whitener @ noise * _FIRST_SIZE / len(noise) ** 0.5).view(terms, 12, -1))
    assert model.pairs
    model.pairs.reset_parameters(generator)
    model.to(first.x_mean.device)
    _keep_apart(model.pairs.core, settings.networks)
    return model, whitener


def _keep_apart(core: Tensor, networks: int) -> None:
    """Each network's part of the reduction mixes only its own share of the pair terms."""
    terms, outputs = (torch.arange(size) * networks // size for size in core.shape[:2])
    mask = (terms[:, None] == outputs).view_as(core).to(core)
    core.mul_(mask * networks**0.5).register_hook(lambda gradient: gradient * mask)


def _validation(splits: Splits, head: Networks) -> Callable[[GMLM], dict[str, float]]:
    """Each store counts by its positions, or a few games could pick the best state by luck."""
    parts = sources.by_store(splits.validation)
    held = {k: ScoredBoards(part.sample(_SAMPLE_POSITIONS).records) for k, part in parts.items()}
    mean = RESPONSES[splits.validation.response].mean

    def validate(model: GMLM) -> dict[str, float]:
        figures, sizes = [], [len(boards.scores) for boards in held.values()]
        for store, boards in held.items():
            reductions = features.reduction(model)(boards.squares).to(model.x_mean)
            pawns = head(reductions).mean(0) * head.gains(torch.tensor(store))
            figures.append(r_squared(mean(pawns.cpu()), boards.scores))
        known = np.ma.masked_invalid(figures)
        return {"validation_r2": float(np.ma.filled(np.ma.average(known, weights=sizes), np.nan))}

    return validate
