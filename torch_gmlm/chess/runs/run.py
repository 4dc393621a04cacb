"""A whole run: data, training, heads, results."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeGuard

import torch
from torch import Tensor

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.files import exclusive, user_path, write_atomically
from torch_gmlm.chess.data import sources
from torch_gmlm.chess.data.splits import Splits
from torch_gmlm.chess.runs import budget, recipe, refinement
from torch_gmlm.chess.runs.config import Config
from torch_gmlm.chess.runs.config_file import config_as_toml, flattened
from torch_gmlm.chess.runs.evaluation import evaluation_sample
from torch_gmlm.chess.runs.inputs import open_splits
from torch_gmlm.chess.runs.networks import Networks
from torch_gmlm.chess.runs.results import RESULT_FILES, write_results
from torch_gmlm.chess.scoring import features
from torch_gmlm.chess.scoring.features import ScoredBoards
from torch_gmlm.chess.scoring.heads import Head, LinearHead, r_squared
from torch_gmlm.chess.scoring.scorer import Scorer
from torch_gmlm.model import GMLM
from torch_gmlm.training.checkpoints import check_unused, read_checkpoint
from torch_gmlm.training.distributed import ProcessGroup, pick_device, process_group
from torch_gmlm.training.trainer import Trainer

logger = logging.getLogger(__name__)

_VALIDATION_POSITIONS = 20_000
_START_STEPS = 1000
# Keys that may change on resuming: data is known by its content, not by where it lies.
_FREE_SECTIONS = ("run.", "train.", "refine.", "heads.", "tables.")
_FREE_KEYS = ("data.train", "data.test", "data.cache", "data.unit", "data.perspective")


def train(config: Config, resume: bool | Path = False) -> dict[str, Any] | None:
    """Run to the end and return the evaluation; under `torchrun`, on rank 0 only."""
    if config.refine.epochs and not config.model.coupled:
        raise InputError("refine.epochs needs model.coupled = true, since pairs join the planes")
    if config.refine.numbers % (2 * config.refine.networks):
        raise InputError("refine.numbers must be a multiple of twice refine.networks")
    run_dir = user_path(config.run.dir)
    with process_group(pick_device(config.train.device)) as group, ExitStack() as stack:
        group.on_rank_zero(lambda: _claim(run_dir, bool(resume), stack))
        splits = open_splits(config)
        if len(set(group.all_gather(_fingerprint(splits)))) > 1:
            raise InputError("data.train is not the same on all ranks")
        evaluation_sample(splits.test)  # so that test games of no use are refused before training
        if group.is_rank_zero:
            _announce(config, splits)
            budget.announce(config, splits.train.positions, group.world_size)
        model = first_stage(config, splits, group, resume)
        refined = networks = None
        if config.refine.epochs:
            second = resume if _is_of_second_stage(resume) else None
            refined, networks = refinement.refined(config, model, splits, group, second)
        if not group.is_rank_zero:
            return None
        if networks and networks.log_gains is not None:
            splits = _on_one_scale(splits, networks)
        scorer = fit_heads(config, splits, model, refined, networks)
        scorer.save(run_dir / "model.pt")
        return write_results(run_dir, config, scorer, splits, evaluation_sample(splits.test))


def first_stage(config: Config, splits: Splits, group: ProcessGroup, resume: bool | Path) -> GMLM:
    start_batches = recipe.dataset(config, splits.train, _START_STEPS)
    model = recipe.initial_model(config, start_batches).to(pick_device(config.train.device))
    return _trainer(config, model, splits, group).run(
        _is_of_second_stage(resume) or resume, on_start=lambda: _save_config(config)
    )


def _is_of_second_stage(resume: bool | Path) -> TypeGuard[Path]:
    """Each stage has its own checkpoints, and a named one belongs to the stage that wrote it."""
    return isinstance(resume, Path) and "head" in read_checkpoint(resume)


def _claim(run_dir: Path, resume: bool, stack: ExitStack) -> None:
    stack.enter_context(exclusive(run_dir))
    if not resume:
        check_unused(run_dir, also=("config.toml", refinement.FOLDER, *RESULT_FILES))
    elif not (run_dir / "checkpoints").is_dir() and (run_dir / "model.pt").exists():
        raise InputError(f"{run_dir} has a model but no checkpoints, so it cannot be resumed")


def _save_config(config: Config) -> None:
    write_atomically(user_path(config.run.dir) / "config.toml", config_as_toml(config))


def _announce(config: Config, splits: Splits) -> None:
    if not config.data.train:
        logger.info("data.train is not set: using the embedded sample of engine-made games")
    for name, part in vars(splits).items():
        logger.info(
            "%s: %s positions from %s games", name, f"{part.positions:,}", f"{part.games:,}"
        )


def _trainer(config: Config, model: GMLM, splits: Splits, group: ProcessGroup) -> Trainer:
    settings = config.train
    dataset = recipe.dataset(config, splits.train, settings.steps, group.rank, group.world_size)
    if group.is_rank_zero and dataset.batch_size < settings.batch_size:
        logger.warning("a batch takes one position a game, so it holds only %d", dataset.batch_size)

    def batches(start: int) -> Iterator[tuple[Tensor, Tensor]]:
        for planes, scores in dataset.loader(start, settings.workers):
            yield planes, recipe.response(config.model, scores)

    plain = config.model_dump(exclude_none=True)
    fixed = {
        key: value
        for key, value in flattened(plain).items()
        if key not in _FREE_KEYS and not key.startswith(_FREE_SECTIONS)
    }
    return Trainer(
        model,
        batches,
        steps=settings.steps,
        run_dir=config.run.dir,
        learning_rate=settings.learning_rate,
        smoothing=settings.smoothing,
        epsilon=settings.epsilon,
        schedule=settings.schedule,
        sweeps=settings.sweeps,
        persistent=settings.persistent,
        penalty=recipe.penalty(config, splits.train.games),
        validate=_validation(config, splits),
        validate_every=settings.validate_every,
        checkpoint_every=settings.checkpoint_every,
        seed=config.seed,
        config=plain,
        identity=fixed | {"data.train": _fingerprint(splits)},
        tensorboard=settings.tensorboard,
    )


def _fingerprint(splits: Splits) -> str:
    content = " + ".join(store.fingerprint for store in splits.train.stores)
    return f"({content}; {splits.train.games} games train)"


def _validation(config: Config, splits: Splits) -> Callable[[GMLM], dict[str, float]]:
    """R² of a linear head that is fitted afresh on a part of the training games."""
    fitted = recipe.training_boards(config, splits.train, _VALIDATION_POSITIONS)
    held = ScoredBoards(splits.validation.sample(_VALIDATION_POSITIONS).records)

    def validate(model: GMLM) -> dict[str, float]:
        reduce = features.reduction(model)
        train, validation = fitted.examples(reduce), held.examples(reduce)
        head = LinearHead.fit(train, validation)
        return {"validation_r2": r_squared(head(validation.features), validation.scores)}

    return validate


def _on_one_scale(splits: Splits, networks: Networks) -> Splits:
    stores = splits.train.stores
    scales = 1 / networks.gains(torch.arange(len(stores))).numpy(force=True)
    for store, scale in zip(stores, scales, strict=True):
        if scale != 1:
            logger.info("the scores of %s are multiplied by %.2f", store.path, scale)
    parts = vars(splits).values()
    return Splits(*(part.rescaled(scales) if part.stores is stores else part for part in parts))


def fit_heads(
    config: Config, splits: Splits, model: GMLM, refined: GMLM | None, networks: Networks | None
) -> Scorer:
    trained: dict[str, Head] = {}
    if networks and config.refine.keep_networks:
        trained["mlp"] = networks.as_head()
    # The tables come from the linear head, so it is always there.
    names = list(dict.fromkeys(["linear", *config.heads.names]))
    logger.info("fitting the heads: %s", ", ".join(names))
    limit = budget.head_positions(config, splits.train.positions)
    train = recipe.training_boards(config, splits.train, limit)
    held = sources.balanced_sample(splits.validation, config.data.balance, limit // 4)
    keep, earlier = config.data.evaluation_filter, model if refined else None
    return Scorer.fit(
        refined or model,
        train,
        ScoredBoards(held.records),
        names,
        keep,
        config.seed,
        earlier,
        config.heads.max_steps,
        config.data.response,
        trained,
    )
