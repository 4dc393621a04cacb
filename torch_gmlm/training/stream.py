"""The batches of a run, epoch after epoch, and the state from which their order continues."""

import random
from collections.abc import Callable, Generator, Iterable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader

Batch = Sequence[Tensor]
Batches = Iterable[Batch] | Callable[[int], Iterable[Batch]]


class BatchStream:
    """The batches after the first `step`. A saved `state` spares the replay of earlier epochs."""

    def __init__(self, batches: Batches, step: int, state: dict[str, Any] | None) -> None:
        self._is_repeated = not callable(batches)
        self._source = batches(step) if callable(batches) else batches
        self.has_started = False
        self._parts, self._step = _parts(self._source), step
        self._epoch: dict[str, Any] = {"number": 0, "first_step": 0, "random": None}
        self._random_at_step = state["random"] if state else None
        if state and self._is_repeated and self._can_skip_epochs():
            self._epoch = state["epoch"]

    @property
    def has_workers(self) -> bool:
        return isinstance(self._source, DataLoader) and self._source.num_workers > 0

    def state(self) -> dict[str, Any]:
        return {"epoch": self._epoch, "random": self._random_at_step or _random_state([])}

    def batches(self, steps_are_random: bool) -> Generator[Batch]:
        """`steps_are_random` says that the steps may draw from the global generators."""
        self.has_started = True
        if self._is_repeated:
            yield from self._epochs()
            return
        if not steps_are_random:  # the function may rely on the caller's seed
            self._random_at_step = None
        self._catch_up()
        yield from self._source

    def drop_workers(self) -> None:
        """A signal may have ended persistent workers, so the loader's next use must start anew."""
        if isinstance(self._source, DataLoader):
            self._source._iterator = None

    def _epochs(self) -> Generator[Batch]:
        self._skip_epochs()
        number, position = self._epoch["number"], self._epoch["first_step"]
        while True:
            before = position
            self._start_epoch(number, position)
            if position == self._step and isinstance(self._source, DataLoader):
                self._random_at_step = None  # the epoch's own state is the one to go on from
            elif position == self._step:
                self._catch_up()
            for batch in self._source:
                position += 1
                if position > self._step:
                    yield batch
                elif position == self._step:
                    self._catch_up()
            if position == before:
                return
            number += 1

    def _start_epoch(self, number: int, position: int) -> None:
        for part in self._parts:
            if hasattr(part, "set_epoch"):
                part.set_epoch(number)
        is_ordered = isinstance(self._source, Sequence)
        state = None if is_ordered else _random_state(self._generators())
        self._epoch = {"number": number, "first_step": position, "random": state}

    def _can_skip_epochs(self) -> bool:
        """Any other iterable may count its own passes, and so is replayed from the start."""
        return isinstance(self._source, DataLoader | Sequence) or hasattr(self._source, "set_epoch")

    def _skip_epochs(self) -> None:
        """Bring the loader to the start of the saved epoch, without loading the earlier ones."""
        loader, count = self._source, self._epoch["number"]
        if isinstance(loader, DataLoader) and count:
            if any(map(_may_count_passes, (loader.sampler, loader.batch_sampler))):
                for _ in range(count - loader.persistent_workers):
                    list(loader.sampler if loader.batch_sampler is None else loader.batch_sampler)
            if loader.persistent_workers:  # only their first epoch draws a seed for them
                iter(loader)
        if self._epoch["random"]:
            _set_random_state(self._epoch["random"], self._generators())

    def _catch_up(self) -> None:
        """The steps that a replay leaves out may have drawn random numbers too, as dropout does."""
        if self._random_at_step:
            _set_random_state(self._random_at_step, [])
            self._random_at_step = None

    def _generators(self) -> list[torch.Generator]:
        found = (getattr(part, "generator", None) for part in self._parts)
        return [generator for generator in found if isinstance(generator, torch.Generator)]


def _parts(source: object) -> list[Any]:
    """The source and all in it that may decide the order, each once."""
    parts = [source]
    if isinstance(source, DataLoader):
        parts += [source.dataset, source.sampler, source.batch_sampler]
        parts += [getattr(sampler, "sampler", None) for sampler in parts[2:]]
    return list({id(part): part for part in parts if part is not None}.values())


def _may_count_passes(sampler: object) -> bool:
    is_known = type(sampler).__module__.partition(".")[0] in ("torch", "builtins")
    return not is_known and not hasattr(sampler, "set_epoch")


def _random_state(generators: Sequence[torch.Generator]) -> dict[str, Any]:
    return {
        "torch": [generator.get_state() for generator in (torch.default_generator, *generators)],
        "python": random.getstate(),
        "numpy": np.random.get_state(legacy=False),
    }


def _set_random_state(state: dict[str, Any], generators: Sequence[torch.Generator]) -> None:
    for generator, saved in zip(
        (torch.default_generator, *generators), state["torch"], strict=False
    ):
        generator.set_state(saved)
    random.setstate(state["python"])
    np.random.set_state(state["numpy"])
