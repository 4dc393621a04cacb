"""The figures of a run, and `metrics.jsonl`: one JSON object a line, in order of step."""

import json
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.files import read_json_lines, write_json_lines


def step_figures(
    values: Mapping[str, Tensor], optimizer: torch.optim.Optimizer
) -> dict[str, float]:
    # Under Gibbs sampling the loss is no likelihood, so the log calls it the objective.
    row = {"objective": float(values["loss"]), "penalty": float(values["penalty"])}
    return row | {"learning_rate": optimizer.param_groups[0]["lr"]}


@torch.no_grad()
def validation_figures(
    validate: Callable[[Any], Mapping[str, float]], model: nn.Module
) -> dict[str, float]:
    return {name: float(value) for name, value in validate(model).items()}


class MetricsLog:
    """Continues the log from `step`: lines after it are of steps that will be taken again."""

    def __init__(self, run_dir: Path, step: int, tensorboard: bool) -> None:
        self._board = _summary_writer(run_dir / "tensorboard", step) if tensorboard else None
        self._path = run_dir / "metrics.jsonl"
        kept = (row for row in read_json_lines(self._path) if row["step"] <= step)
        write_json_lines(self._path, kept)

    def write(self, step: int, values: Mapping[str, float]) -> None:
        finite = {name: value for name, value in values.items() if math.isfinite(value)}
        with self._path.open("a") as file:
            file.write(json.dumps({"step": step} | dict.fromkeys(values) | finite) + "\n")
        if self._board:
            for name, value in finite.items():
                self._board.add_scalar(name, value, step)

    def close(self) -> None:
        if self._board:
            self._board.close()


def _summary_writer(directory: Path, step: int) -> Any:
    try:
        from torch.utils.tensorboard import SummaryWriter
    except ImportError:
        raise InputError(
            "TensorBoard logging needs the tensorboard package: install torch-gmlm's "
            "`tensorboard` extra"
        ) from None
    return SummaryWriter(str(directory), purge_step=step + 1)
