"""The loop of a run: it takes steps, and says when to validate, log, save and stop."""

import functools
import logging
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import fields
from pathlib import Path
from typing import Any, Generic, TypeVar

import torch
from torch import Tensor, nn

from torch_gmlm._support.checks import check_count
from torch_gmlm._support.errors import (
    InputError,
    InputWarning,
    TrainingDiverged,
    TrainingInterrupted,
    check_choice,
)
from torch_gmlm._support.files import PathLike, exclusive, user_path
from torch_gmlm._support.plain_data import plain
from torch_gmlm._support.progress import progress_bar
from torch_gmlm.mixed import MixedGMLM
from torch_gmlm.model import GMLM
from torch_gmlm.training.checkpoints import Checkpoints, checkpoint_to_resume
from torch_gmlm.training.checkpoints import check_unused as check_unused
from torch_gmlm.training.metrics import MetricsLog, step_figures, validation_figures
from torch_gmlm.training.objective import Objective
from torch_gmlm.training.signals import DeferredSignals
from torch_gmlm.training.state import RunState
from torch_gmlm.training.step import Stepper
from torch_gmlm.training.stopping import BestSoFar
from torch_gmlm.training.stream import Batch, Batches, BatchStream

logger = logging.getLogger(__name__)

# The share of the learning rate that is left when this share of the steps is done.
SCHEDULES: dict[str, Callable[[float], float]] = {
    "constant": lambda done: 1.0,
    "linear": lambda done: 1 - done,
    "cosine": lambda done: (1 + math.cos(math.pi * done)) / 2,
}
_STEPS_PER_METRIC = 100
_SMOOTHING, _EPSILON, _SWEEPS, _CHECKPOINT_EVERY = 0.9, 1.49e-8, 10, 500

Model = TypeVar("Model", bound=GMLM | MixedGMLM)


class Trainer(Generic[Model]):
    """Trains a model on a stream of minibatches by RMSprop, projecting it after each step.

    Use it for data that are too large for `fit`. Under `torch.distributed`, gradients are averaged
    over the processes, and rank 0 alone writes.

    Args:
        model: the `GMLM` or `MixedGMLM` to train in place. Call its `initialize` first.
        batches: pairs (x, f), of shapes (n, [groups,] *shape) and (n, *reduced_shape), or triples
            (x, z, f) for a `MixedGMLM`. If the model has covariates, they follow f, as in
            (x, f, w). An iterable is repeated as often as needed, and a loader's sampler is told
            each epoch through its `set_epoch`. A function is given the number of steps done, and
            returns the batches from there on. A resumed run equals an unbroken one, bit for bit, if
            each batch depends on its step alone, or comes from a `DataLoader`, of which at most one
            epoch is replayed.
        steps: the number of updates in the whole run, with one batch for each.
        run_dir: the folder for `checkpoints/` and `metrics.jsonl`. By default nothing is written.
        learning_rate: RMSprop's step size. This default and the next two are the paper's.
        smoothing: the share of RMSprop's running mean of squared gradients that each step keeps.
        epsilon: what RMSprop adds to the root of that mean before it divides by it.
        schedule: "constant" (the default), or "cosine" or "linear" for a rate that falls to zero at
            `steps`.
        sweeps: the number of Gibbs sweeps in each step, if the loss uses Gibbs sampling.
        persistent: whether the Gibbs chains carry over from one step to the next. By default they
            start at each batch.
        loss_method: the `method` of `GMLM.loss`. The default is exact where that is possible, and
            uses Gibbs sampling otherwise. With a `head`, only the default is accepted.
        penalty: a function of the model that is added to the loss. One from `penalties` is summed
            over the blocks of a `MixedGMLM`, as in its `fit`. With a `head`, it leaves out a
            `GMLM`'s `core` and `gamma`, which the head does not read. By default there is none.
        validate: a function of the model that returns named figures to log. By default there is no
            validation.
        validate_every: the number of steps between calls of `validate`. It is also called after the
            last step.
        checkpoint_every: the number of steps between checkpoints. One is also saved at the start
            and at the end, and the newest three are kept.
        seed: the seed of the Gibbs draws. It has no effect on the batches.
        config: plain data to keep in each checkpoint. NumPy's values and paths are stored as
            Python's numbers, lists and strings. By default there are none.
        identity: plain data, such as a hash of the dataset, that must be unchanged for a run to
            resume. By default only the model's arguments are compared.
        progress: whether to show the progress on stderr, as it does by default.
        tensorboard: whether to log to `tensorboard/` in `run_dir` as well, which needs the
            `tensorboard` extra. It is off by default.
        head: a module that predicts the response from the flattened reduction. The batches then
            hold y in place of f, and the model and the head are trained together on the error of
            that prediction. Any covariates are appended to the head's input. By default the model
            is trained alone, on its `loss`.
        criterion: that error, as a function of the head's output and y. The default is the mean
            squared error. Without a `head`, only the default is accepted.
        optimizer: a function from the list of parameters to an optimizer, such as
            `torch.optim.AdamW`. Its rate follows `learning_rate` and `schedule`. The default is
            RMSprop.
        keep_best: the name of a figure from `validate` for which higher is better. The run then
            ends with the parameters that gave its best value, and not with the last ones.
        patience: with `keep_best`, stop after this many validations without a new best. By default
            all steps are taken.

    Attributes:
        model: the model that is trained.
        optimizer: its optimizer.
        step: the number of steps done.
        history: the rows that this trainer has logged, on rank 0. There is one for every 100th
            step, every `validate_every` steps, and the last step. Each is a dict of "step",
            "objective" (the batch's loss), "penalty", "learning_rate" and any figures from
            `validate`.

    Warns:
        InputWarning: if a setting has no effect, such as `sweeps` for a loss that draws nothing.

    Example:
        >>> import torch
        >>> from torch_gmlm import GMLM, Trainer
        >>> f = torch.randn(256, 1, 1)
        >>> x = torch.randn(256, 2, 3) + f > 0
        >>> model = GMLM((2, 3), (1, 1), "ising").initialize(x, f)
        >>> before = model.loss(x, f).item()
        >>> batches = list(zip(x.split(64), f.split(64)))
        >>> trained = Trainer(model, batches, steps=40, progress=False).run()
        >>> trained.loss(x, f).item() < before
        True

    See also:
        `fit` needs no learning rate, if the data fit in memory. `GMLM.loss` and `GMLM.attach` are
        for a loop of your own.

    References:
        Kapla and Bura (2025). Generalized multi-linear models for sufficient dimension reduction on
        tensor valued predictors. arXiv:2502.20216.
    """

    def __init__(
        self,
        model: Model,
        batches: Batches,
        *,
        steps: int,
        run_dir: PathLike | None = None,
        learning_rate: float = 1e-3,
        smoothing: float = _SMOOTHING,
        epsilon: float = _EPSILON,
        schedule: str = "constant",
        sweeps: int = _SWEEPS,
        persistent: bool = False,
        loss_method: str = "auto",
        penalty: Callable[[Any], Tensor] | None = None,
        validate: Callable[[Model], Mapping[str, float]] | None = None,
        validate_every: int = 500,
        checkpoint_every: int = _CHECKPOINT_EVERY,
        seed: int = 0,
        config: Mapping[str, Any] | None = None,
        identity: Mapping[str, Any] | None = None,
        progress: bool = True,
        tensorboard: bool = False,
        head: nn.Module | None = None,
        criterion: Callable[[Tensor, Tensor], Tensor] = nn.functional.mse_loss,
        optimizer: Callable[[list[nn.Parameter]], torch.optim.Optimizer] | None = None,
        keep_best: str | None = None,
        patience: int | None = None,
    ) -> None:
        check_choice("schedule", schedule, SCHEDULES)
        self.model, self.steps, self.step = model, check_count("steps", steps), 0
        if (keep_best and not validate) or (patience is not None and not keep_best):
            raise InputError("patience needs keep_best, and keep_best needs validate")
        learning_rate, smoothing, epsilon = plain("a rate", (learning_rate, smoothing, epsilon))
        objective = Objective(model, head, criterion, penalty, loss_method, sweeps, persistent)
        self._stepper = Stepper(objective, seed)
        self._group = self._stepper.group
        rmsprop = functools.partial(
            torch.optim.RMSprop, lr=learning_rate, alpha=smoothing, eps=epsilon, foreach=True
        )
        self.optimizer = (optimizer or rmsprop)(list(objective.trained.parameters()))
        self.history: list[dict[str, float]] = []
        self._batches, self._validate, self._keep_best = batches, validate, keep_best
        self._best = BestSoFar(objective.trained, patience and check_count("patience", patience))
        self._run_dir = None if run_dir is None else user_path(run_dir)
        self._learning_rate, self._schedule = learning_rate, schedule
        self._validate_every = check_count("validate_every", validate_every)
        self._checkpoint_every = check_count("checkpoint_every", checkpoint_every)
        self._progress, self._tensorboard = progress, tensorboard
        self._last_saved: Path | None = None
        fixed = {"the model": " with ".join(block.spec.describe() for block in objective.blocks)}
        fixed |= {**(identity or {}), "the optimizer": type(self.optimizer).__name__}
        notes = dict(config or {})
        if self._run_dir:
            notes, fixed = plain("config", notes), plain("identity", fixed)
        self._state = RunState(self._stepper, self._best if keep_best else None, notes, fixed)

        _warn_of("when it is 0", patience=patience == 0)
        if not objective.draws:
            _warn_of("without Gibbs sampling", sweeps=sweeps != _SWEEPS, persistent=persistent)
        if optimizer:
            _warn_of(
                "on your optimizer", smoothing=smoothing != _SMOOTHING, epsilon=epsilon != _EPSILON
            )
        if not self._run_dir:
            saves = checkpoint_every != _CHECKPOINT_EVERY
            _warn_of(
                "without run_dir", tensorboard=tensorboard, config=config, checkpoint_every=saves
            )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_stepper" not in state:  # the pickles of earlier releases hold all parts side by side
            old = {name.lstrip("_"): value for name, value in state.items()}
            own_loss = {"method": old["loss_method"], "criterion": nn.functional.mse_loss}
            old |= own_loss if old["head"] is None else {"method": "auto"}
            self._stepper = Stepper(Objective(*[old[f.name] for f in fields(Objective)]), 0)
            self._stepper.seeds, best = old["seeds"], self._best if self._keep_best else None
            self._state = RunState(
                self._stepper, best, old["config"], old["identity"], old["stream_state"]
            )

    def run(
        self, resume: bool | PathLike = False, on_start: Callable[[], None] | None = None
    ) -> Model:
        """Train until `steps` steps are done.

        Args:
            resume: True continues from the newest intact checkpoint in `run_dir`, if there is one,
                and a path continues from that checkpoint. The default starts from the model as it
                is, and refuses a `run_dir` that already holds a run.
            on_start: a function without arguments that is called once the run is sure to go ahead,
                for writing further files into `run_dir`. It is called on rank 0 only, and only if
                there is a `run_dir`. By default there is none.

        Returns:
            The model, which was trained in place.

        Raises:
            TrainingInterrupted: on Ctrl-C, SIGTERM, SIGHUP or SIGQUIT, after a checkpoint is saved
                in any `run_dir`. The last two are left alone if they are ignored or handled.
            TrainingDiverged: if the loss, its gradient or a parameter is no longer finite.
        """
        group, run_dir = self._group, self._run_dir
        with ExitStack() as stack:
            if run_dir:
                group.on_rank_zero(lambda: stack.enter_context(exclusive(run_dir)))
            if checkpoint := group.on_rank_zero(lambda: checkpoint_to_resume(run_dir, resume)):
                self._state.restore(checkpoint, self.optimizer, self.steps)
                self.step = checkpoint["step"]
                if group.is_rank_zero:
                    logger.info("resuming from step %d", self.step)
            group.broadcast_(list(self._stepper.objective.trained.state_dict().values()))
            log = None
            if run_dir and group.is_rank_zero:
                log = stack.enter_context(
                    closing(MetricsLog(run_dir, self.step, self._tensorboard))
                )
                Checkpoints(run_dir).set_aside_after(self.step)
                if on_start:
                    on_start()
            self._loop(log)
        self._best.restore()
        return self.model

    def take_step(
        self,
        x: Tensor | Sequence[Tensor],
        f: Tensor,
        stop_signal: int = 0,
        *,
        covariates: Tensor | None = None,
    ) -> dict[str, Tensor]:
        """Update the model from one batch, without logging or saving anything.

        Args:
            x: samples, of shape (n, [groups,] *shape), or the pair (x, z) for a `MixedGMLM`.
            f: the basis values of their responses, of shape (n, *reduced_shape). With a `head`, it
                is the responses themselves.
            stop_signal: the number of a signal that this process has received. It is shared with
                the other processes, so that all stop at the same step. The default, 0, means none.
            covariates: those of the samples, of shape (n, covariates), if the model has any.

        Returns:
            The scalars "loss" and "penalty" from before the update, averaged over the processes.
        """
        rate = self._learning_rate * SCHEDULES[self._schedule](self.step / self.steps)
        for parameters in self.optimizer.param_groups:
            parameters["lr"] = rate
        is_several = isinstance(x, tuple | list) and len(self._stepper.objective.blocks) > 1
        samples: Any = x if is_several else (x,)
        batch = [*samples, f, *([] if covariates is None else [covariates])]
        try:
            values = self._stepper.take(self.optimizer, batch, stop_signal)
        except TrainingDiverged as error:
            kept = f" The last good checkpoint is {self._last_saved}." if self._last_saved else ""
            raise TrainingDiverged(
                f"{error} at step {self.step + 1}, so training has stopped.{kept} "
                "A lower learning rate may help"
            ) from None
        self.step += 1
        return values

    def _loop(self, log: MetricsLog | None) -> None:
        stepper, has_head = self._stepper, self._stepper.objective.head is not None
        shown = self._progress and self._group.is_rank_zero and not self._is_done()
        style = {"total": self.steps, "initial": self.step, "unit": "step", "mininterval": 0.5}
        stream = BatchStream(
            () if self._is_done() else self._batches, self.step, self._state.stream
        )
        with (
            DeferredSignals() as signals,
            closing(stream.batches(steps_are_random=has_head)) as batches,
            progress_bar(
                "refining" if has_head else "training", shown, delay=0, leave=True, **style
            ) as bar,
        ):
            self._save(stream)
            for batch in self._until_stopped(batches, signals, stream.has_workers):
                samples, f, w = stepper.objective.split(batch)
                # A subclass's `take_step` need not know of covariates.
                given = {} if w is None else {"covariates": w}
                values = self.take_step(
                    samples if samples[1:] else samples[0], f, signals.number, **given
                )
                bar.update()
                validating = self._is_due(self._validate_every)
                if self._group.is_rank_zero and (validating or self._is_due(_STEPS_PER_METRIC)):
                    row = step_figures(values, self.optimizer)
                    if validating and self._validate:
                        bar.set_postfix(figures := validation_figures(self._validate, self.model))
                        row |= figures
                    self.history.append({"step": self.step} | row)
                    if log:
                        log.write(self.step, row)
                if validating and self._keep_best:
                    self._best.update(self._group.on_rank_zero(self._watched_figure))
                if self._is_done() or self._is_due(self._checkpoint_every):
                    self._save(stream)
            if stop_signal := max(self._group.all_gather(signals.number or stepper.stop_signal)):
                self._save(stream)
                stream.drop_workers()
        if stop_signal:
            stepper.stop_signal = 0
            saved = f"; saved {self._last_saved}" if self._last_saved else ""
            raise TrainingInterrupted(f"stopped at step {self.step}{saved}", stop_signal)
        if not self._is_done():
            raise InputError(f"the batches ran out after {self.step} of {self.steps} steps")

    def _until_stopped(
        self, batches: Iterator[Batch], signals: DeferredSignals, from_workers: bool
    ) -> Iterator[Batch]:
        # A signal may leave only some ranks without a batch, and then none must take the step.
        must_agree = any(self._group.all_gather(from_workers))
        while not (self._stepper.stop_signal or self._is_done()):
            batch = signals.next_of(batches, from_workers)
            if must_agree and self._group.any(batch is None, self._stepper.objective.like.device):
                return
            if batch is None:
                return
            yield batch

    def _is_done(self) -> bool:
        return self.step >= self.steps or self._best.is_out_of_patience

    def _watched_figure(self) -> float:
        check_choice("keep_best", self._keep_best, self.history[-1])
        return self.history[-1][str(self._keep_best)]

    def _is_due(self, every: int) -> bool:
        return self.step % every == 0 or self.step == self.steps

    def _save(self, stream: BatchStream) -> None:
        if not self._run_dir:
            return
        if not self._is_done() or stream.has_started:
            self._state.stream = stream.state()
        plan = {"name": self._schedule, "learning_rate": self._learning_rate, "steps": self.steps}
        content = self._state.to_data(self.optimizer) | {"step": self.step, "schedule": plan}
        checkpoints = Checkpoints(self._run_dir)
        self._last_saved = self._group.on_rank_zero(lambda: checkpoints.save(self.step, content))


def _warn_of(circumstance: str, **is_given: object) -> None:
    for name in filter(is_given.get, is_given):
        warnings.warn(f"{name} has no effect {circumstance}", InputWarning, stacklevel=3)
