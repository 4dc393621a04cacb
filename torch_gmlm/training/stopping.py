"""Early stopping: remembering the state that did best on validation."""

import copy
import math
from typing import Any

from torch import nn


class BestSoFar:
    def __init__(self, module: nn.Module, patience: int | None) -> None:
        self._module, self._patience = module, patience or math.inf
        self.state: dict[str, Any] = {"figure": -math.inf, "values": None, "since": 0}

    def update(self, figure: float) -> None:
        if figure > self.state["figure"]:
            values = copy.deepcopy(dict(self._module.state_dict()))
            self.state = {"figure": figure, "values": values, "since": 0}
        else:
            self.state = self.state | {"since": self.state["since"] + 1}

    @property
    def is_out_of_patience(self) -> bool:
        return self.state["since"] >= self._patience

    def restore(self) -> None:
        if self.state["values"] is not None:
            self._module.load_state_dict(self.state["values"])
