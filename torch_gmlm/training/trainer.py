"""Minibatch RMSprop on a stream of batches, with metrics and checkpoints."""

import functools
import logging
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from tqdm import tqdm

from torch_gmlm._support.checks import check_count, has_values
from torch_gmlm._support.errors import (
    InputError,
    TrainingDiverged,
    TrainingInterrupted,
    check_choice,
)
from torch_gmlm._support.files import PathLike, exclusive, user_path
from torch_gmlm._support.plain_data import plain
from torch_gmlm._support.precision import at_least_float32, moved_like
from torch_gmlm.model import GMLM
from torch_gmlm.training.checkpoints import Checkpoints, read_checkpoint
from torch_gmlm.training.distributed import ProcessGroup
from torch_gmlm.training.metrics import MetricsLog
from torch_gmlm.training.signals import DeferredSignals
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


class Trainer:
    """Trains a model on a stream of minibatches by RMSprop, projecting it after each step.

    Use it for data that are too large for `fit`. Under `torch.distributed`, gradients are averaged
    over the processes, and rank 0 alone writes.

    Args:
        model: the `GMLM` to train in place. Call its `initialize` first.
        batches: pairs (x, f), of shapes (n, [groups,] *shape) and (n, *reduced_shape). An iterable
            is repeated as often as needed, and a loader's sampler is told each epoch through its
            `set_epoch`. A function is given the number of steps done, and returns the batches from
            there on. A resumed run equals an unbroken one, bit for bit, if each batch depends on
            its step alone, or comes from a `DataLoader`, of which at most one epoch is replayed.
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
            uses Gibbs sampling otherwise.
        penalty: a function of the model that is added to the loss. By default there is none.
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
        progress: whether to show a progress bar on stderr, as it does by default.
        tensorboard: whether to log to `tensorboard/` in `run_dir` as well, which needs the
            `tensorboard` extra. It is off by default.
        head: a module that predicts the response from the flattened reduction. The batches are then
            pairs (x, y), and the model and the head are trained together on the error of that
            prediction. By default the model is trained alone, on its `loss`.
        criterion: that error, as a function of the head's output and y. The default is the mean
            squared error.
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
    """

    def __init__(
        self,
        model: GMLM,
        batches: Batches,
        *,
        steps: int,
        run_dir: PathLike | None = None,
        learning_rate: float = 1e-3,
        smoothing: float = 0.9,
        epsilon: float = 1.49e-8,
        schedule: str = "constant",
        sweeps: int = 10,
        persistent: bool = False,
        loss_method: str = "auto",
        penalty: Callable[[GMLM], Tensor] | None = None,
        validate: Callable[[GMLM], Mapping[str, float]] | None = None,
        validate_every: int = 500,
        checkpoint_every: int = 500,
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
        self._head, self._criterion = head, criterion
        self._trained = nn.ModuleList([model] if head is None else [model, head])
        rmsprop = functools.partial(
            torch.optim.RMSprop, lr=learning_rate, alpha=smoothing, eps=epsilon, foreach=True
        )
        self.optimizer = (optimizer or rmsprop)(list(self._trained.parameters()))
        self._keep_best = keep_best
        self._best = BestSoFar(self._trained, patience and check_count("patience", patience))
        self.history: list[dict[str, float]] = []
        self._batches, self._penalty, self._validate = batches, penalty, validate
        self._run_dir = None if run_dir is None else user_path(run_dir)
        self._learning_rate, self._schedule = learning_rate, schedule
        self._sweeps, self._persistent, self._loss_method = sweeps, persistent, loss_method
        self._validate_every = check_count("validate_every", validate_every)
        self._checkpoint_every = check_count("checkpoint_every", checkpoint_every)
        self._config = dict(config or {})
        self._identity = {"the model": model.spec.describe(), **(identity or {})}
        self._identity["the optimizer"] = type(self.optimizer).__name__
        if self._run_dir:
            self._config = plain("config", self._config)
            self._identity = plain("identity", self._identity)
        self._progress, self._tensorboard = progress, tensorboard
        self._group = ProcessGroup()
        self._seeds = torch.Generator().manual_seed(_checked_seed(seed))
        self._chains: Tensor | None = None
        self._stream_state: dict[str, Any] | None = None
        self._last_saved: Path | None = None
        self._stop_signal = 0

    def run(
        self, resume: bool | PathLike = False, on_start: Callable[[], None] | None = None
    ) -> GMLM:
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
            TrainingInterrupted: on Ctrl-C or SIGTERM, after a checkpoint is saved in any `run_dir`.
            TrainingDiverged: if the loss, its gradient or a parameter is no longer finite.
        """
        group, run_dir = self._group, self._run_dir
        with ExitStack() as stack:
            if checkpoint := group.on_rank_zero(lambda: self._open(resume, stack)):
                self._restore(checkpoint)
            group.broadcast_(list(self._trained.state_dict().values()))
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

    def take_step(self, x: Tensor, f: Tensor, stop_signal: int = 0) -> dict[str, Tensor]:
        """Update the model from one batch, without logging or saving anything.

        Args:
            x: samples, of shape (n, [groups,] *shape).
            f: the basis values of their responses, of shape (n, *reduced_shape). With a `head`, it
                is the responses themselves.
            stop_signal: the number of a signal that this process has received. It is shared with
                the other processes, so that all stop at the same step. The default, 0, means none.

        Returns:
            The scalars "loss" and "penalty" from before the update, averaged over the processes.
        """
        model, like = self.model, self.model.x_mean
        rate = self._learning_rate * SCHEDULES[self._schedule](self.step / self.steps)
        for parameters in self.optimizer.param_groups:
            parameters["lr"] = rate
        # One stream of seeds for the group: the same random state then serves any number of ranks.
        seed = int(torch.randint(2**62, (), generator=self._seeds)) + self._group.rank
        generator = torch.Generator(like.device).manual_seed(seed) if has_values(like) else None
        if self._persistent and (self._chains is None or len(self._chains) != len(x)):
            self._chains = moved_like(torch.as_tensor(x), like).clone()

        self.optimizer.zero_grad()
        loss = self._loss(x, f, generator)
        penalty = self._penalty(model) if self._penalty else loss.new_zeros(())
        (loss + penalty).backward()

        # The stop signal travels with the gradients, so that all ranks stop at the same step.
        shared = torch.stack([loss.detach(), penalty.detach(), loss.new_tensor(stop_signal)])
        gradients = [p.grad for p in self._trained.parameters() if p.grad is not None]
        self._group.all_reduce_mean_([shared, *gradients])
        self._check_finite("the loss", [shared])
        self._check_finite("the gradient", gradients)
        if has_values(shared) and shared[2]:
            self._stop_signal = max(self._group.all_gather(stop_signal))
        self.optimizer.step()
        self._check_finite("a parameter", self._trained.parameters())
        model.project_()
        if model.spec.projects_by_factorising:  # other machines may round a factorisation otherwise
            self._group.broadcast_(list(model.parameters()))
        self.step += 1
        return {"loss": shared[0], "penalty": shared[1]}

    def _loss(self, x: Tensor, f: Tensor, generator: torch.Generator | None) -> Tensor:
        model = self.model
        if self._head is None:
            method, chains, sweeps = self._loss_method, self._chains, self._sweeps
            return model.loss(x, f, method=method, state=chains, sweeps=sweeps, generator=generator)
        outputs = at_least_float32(self._head(model(x).flatten(1)))  # or y would be rounded
        y = torch.as_tensor(f)
        y = moved_like(y, outputs) if y.is_floating_point() else y.to(outputs.device)
        is_column = y.ndim == 1 and outputs.shape == (len(y), 1)  # which would broadcast silently
        return self._criterion(outputs[:, 0] if is_column else outputs, y)

    def _loop(self, log: MetricsLog | None) -> None:
        shown = self._progress and self._group.is_rank_zero and not self._is_done()
        stream = BatchStream(
            () if self._is_done() else self._batches, self.step, self._stream_state
        )
        with (
            DeferredSignals() as signals,
            closing(stream.batches(steps_are_random=self._head is not None)) as batches,
            tqdm(
                desc="training" if self._head is None else "refining",
                total=self.steps,
                initial=self.step,
                unit="step",
                disable=not shown,
                mininterval=0.5,
            ) as bar,
        ):
            self._save(stream)
            for x, f in self._until_stopped(batches, signals, stream.has_workers):
                values = self.take_step(x, f, signals.number)
                bar.update()
                validating = self._is_due(self._validate_every)
                if self._group.is_rank_zero and (validating or self._is_due(_STEPS_PER_METRIC)):
                    self._record(values, validating, log, bar)
                if validating and self._keep_best:
                    self._best.update(self._group.on_rank_zero(self._watched_figure))
                if self._is_done() or self._is_due(self._checkpoint_every):
                    self._save(stream)
            if stop_signal := max(self._group.all_gather(signals.number or self._stop_signal)):
                self._save(stream)
                stream.drop_workers()
        if stop_signal:
            self._stop_signal = 0
            saved = f"; saved {self._last_saved}" if self._last_saved else ""
            raise TrainingInterrupted(f"stopped at step {self.step}{saved}", stop_signal)
        if not self._is_done():
            raise InputError(f"the batches ran out after {self.step} of {self.steps} steps")

    def _until_stopped(
        self, batches: Iterator[Batch], signals: DeferredSignals, from_workers: bool
    ) -> Iterator[Batch]:
        # A signal may leave only some ranks without a batch, and then none must take the step.
        must_agree = any(self._group.all_gather(from_workers))
        while not (self._stop_signal or self._is_done()):
            batch = signals.next_of(batches, from_workers)
            if must_agree and self._group.any(batch is None, self.model.x_mean.device):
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

    def _record(
        self, values: dict[str, Tensor], validating: bool, log: MetricsLog | None, bar: tqdm
    ) -> None:
        # Under Gibbs sampling the loss is no likelihood, so the log calls it the objective.
        row = {
            "objective": float(values["loss"]),
            "penalty": float(values["penalty"]),
            "learning_rate": self.optimizer.param_groups[0]["lr"],
        }
        if validating and self._validate:
            with torch.no_grad():
                figures = {name: float(v) for name, v in self._validate(self.model).items()}
            bar.set_postfix(figures)
            row |= figures
        self.history.append({"step": self.step} | row)
        if log:
            log.write(self.step, row)

    def _check_finite(self, what: str, tensors: Iterable[Tensor]) -> None:
        flat = torch.cat([tensor.detach().flatten() for tensor in tensors])
        if has_values(flat) and not math.isfinite(flat.abs().max()):
            kept = f" The last good checkpoint is {self._last_saved}." if self._last_saved else ""
            raise TrainingDiverged(
                f"{what} is not finite at step {self.step + 1}, so training has stopped.{kept} "
                "A lower learning rate may help"
            )

    def _open(self, resume: bool | PathLike, stack: ExitStack) -> dict[str, Any] | None:
        """Take the run directory, and read the checkpoint to start from, if there is one."""
        if self._run_dir:
            stack.enter_context(exclusive(self._run_dir))
            if not resume:
                check_unused(self._run_dir)
        if not isinstance(resume, bool):
            return read_checkpoint(user_path(resume))
        if resume and not self._run_dir:
            raise InputError("resume=True needs a run_dir to look for checkpoints in")
        return Checkpoints(self._run_dir).read_newest() if self._run_dir else None

    def _restore(self, checkpoint: dict[str, Any]) -> None:
        differences = [
            f"{key} was {checkpoint['identity'][key]}, and is now {now}"
            for key, now in self._identity.items()
            if key in checkpoint["identity"] and checkpoint["identity"][key] != plain(key, now)
        ]
        if differences:
            raise InputError("cannot resume: " + "; ".join(differences))
        if checkpoint["step"] > self.steps:
            raise InputError(
                f"cannot resume: the run is at step {checkpoint['step']}, past steps = {self.steps}"
            )
        self.step = checkpoint["step"]
        if ("head" in checkpoint) != (self._head is not None):
            raise InputError("cannot resume: of the checkpoint and this run, only one has a head")
        self.model.load_state_dict(checkpoint["model"])
        if self._head is not None:
            self._head.load_state_dict(checkpoint["head"])
        if self._keep_best:
            self._best.state = checkpoint.get("best", self._best.state)
        # The running averages are the checkpoint's; the constants are the caller's.
        groups = self.optimizer.state_dict()["param_groups"]
        self.optimizer.load_state_dict(checkpoint["optimizer"] | {"param_groups": groups})
        self._seeds.set_state(checkpoint["random_state"])
        streams = checkpoint.get("streams", [])
        if len(streams) == self._group.world_size:
            self._stream_state = streams[self._group.rank]
        chains = checkpoint["chains"][self._group.rank :]
        if self._persistent and chains and chains[0] is not None:
            self._chains = chains[0].to(self.model.x_mean)
        if self._group.is_rank_zero:
            logger.info("resuming from step %d", self.step)

    def _save(self, stream: BatchStream) -> None:
        if not self._run_dir:
            return
        if not self._is_done() or stream.has_started:
            self._stream_state = stream.state()
        content = self.model.to_data() | {
            "optimizer": self.optimizer.state_dict(),
            "schedule": {
                "name": self._schedule,
                "learning_rate": self._learning_rate,
                "steps": self.steps,
            },
            "chains": self._group.all_gather(
                None if self._chains is None else self._chains.cpu().to(torch.uint8)
            ),
            "streams": self._group.all_gather(self._stream_state),
            "random_state": self._seeds.get_state(),
            "step": self.step,
            "config": self._config,
            "identity": self._identity,
        }
        if self._head is not None:
            content["head"] = self._head.state_dict()
        if self._keep_best:
            content["best"] = self._best.state
        checkpoints = Checkpoints(self._run_dir)
        self._last_saved = self._group.on_rank_zero(lambda: checkpoints.save(self.step, content))


def _checked_seed(seed: int) -> int:
    try:
        return operator.index(seed)
    except TypeError:
        raise InputError(f"seed is {seed!r}, but must be a whole number") from None


def check_unused(run_dir: Path, also: Iterable[str] = ()) -> None:
    """Refuse a directory that holds a run, or one of the files `also` that a run replaces."""
    for name in ("checkpoints", "metrics.jsonl", *also):
        if (run_dir / name).exists():
            raise InputError(
                f"{run_dir} already holds a run (it has {name}); continue it with --resume "
                "(resume=True in Python), or choose another directory"
            )
