"""What a step minimises: the model's own loss or the error of a head, and a penalty."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from torch_gmlm._support.checks import check_count
from torch_gmlm._support.errors import InputError, check_choice
from torch_gmlm._support.precision import at_least_float32, moved_like
from torch_gmlm.ising.moments import is_enumerated
from torch_gmlm.mixed import MixedGMLM
from torch_gmlm.model import GMLM
from torch_gmlm.penalties import Penalty


@dataclass
class Objective:
    """See `Trainer` for the fields.

    A model is made of `blocks`, each a `GMLM`, and a batch has samples for each of them. Only the
    last block can be binary, so the `method` and the Gibbs `chains` are that block's.
    """

    model: GMLM | MixedGMLM
    head: nn.Module | None
    criterion: Callable[[Tensor, Tensor], Tensor]
    penalty: Callable[[Any], Tensor] | None
    method: str
    sweeps: int
    persistent: bool
    chains: Tensor | None = None

    def __post_init__(self) -> None:
        self.trained = nn.ModuleList([self.model] if self.head is None else [self.model, self.head])
        self.blocks = [part for part in self.model.modules() if isinstance(part, GMLM)]
        if self.head is not None and isinstance(self.model, GMLM):
            # The head reads B alone, so a penalty must not see and shrink the core or Γ.
            self.blocks = [copy.copy(self.model)]
            vars(self.blocks[0]).update(core=None, gamma=None)
        last = self.blocks[-1]
        methods = last.spec.family_type.loss_methods
        check_choice("loss_method", self.method, methods)
        check_count("sweeps", self.sweeps)
        if self.head is not None and self.method != "auto":
            raise InputError("with a head the loss is the criterion, so leave out loss_method")
        if self.head is None and self.criterion is not nn.functional.mse_loss:
            raise InputError("criterion is the error of a head's prediction, so it needs a head")
        may_draw = self.head is None and "gibbs" in methods and self.method != "pseudo"
        self.draws = may_draw and not is_enumerated(self.method, last.spec.sites)
        self.persistent = self.persistent and self.draws

    @property
    def like(self) -> Tensor:
        """A tensor with the model's dtype and device."""
        return self.blocks[-1].x_mean

    def split(self, batch: Sequence[Tensor]) -> tuple[Sequence[Tensor], Tensor, Tensor | None]:
        """The samples of each block, f, and any covariates."""
        parts, count = list(batch), len(self.blocks)
        has_covariates = bool(self.blocks[-1].spec.covariates)
        if len(parts) != count + 1 + has_covariates:
            raise InputError(
                f"a batch has {len(parts)} parts, but must have {count + 1 + has_covariates}: "
                "(x, f) for a GMLM and (x, z, f) for a MixedGMLM, with y in place of f for a head, "
                "and then the covariates if the model has any"
            )
        return parts[:count], parts[count], parts[-1] if has_covariates else None

    def loss(
        self,
        samples: Sequence[Tensor],
        f: Tensor,
        w: Tensor | None,
        generator: torch.Generator | None,
    ) -> Tensor:
        if self.head is not None:
            inputs = self.model(*samples).flatten(1)
            if (w := self.blocks[-1].checked_covariates(w, x=inputs)) is not None:
                inputs = torch.cat([inputs, w], dim=1)
            return self._error(self.head(inputs), torch.as_tensor(f))
        if self.persistent and (self.chains is None or len(self.chains) != len(f)):
            self.chains = moved_like(torch.as_tensor(samples[-1]), self.like).clone()
        gibbs: dict[str, Any] = {
            "state": self.chains,
            "sweeps": self.sweeps,
            "generator": generator,
        }
        return self.model.loss(*(*samples, f), covariates=w, method=self.method, **gibbs)

    def penalties(self) -> list[Tensor]:
        if isinstance(self.penalty, Penalty):
            return [self.penalty(block) for block in self.blocks]
        return [self.penalty(self.model)] if self.penalty else []

    def _error(self, outputs: Tensor, y: Tensor) -> Tensor:
        outputs = at_least_float32(outputs)  # or y would be rounded
        y = moved_like(y, outputs) if y.is_floating_point() else y.to(outputs.device)
        is_column = y.ndim == 1 and outputs.shape == (len(y), 1)  # which would broadcast silently
        return self.criterion(outputs[:, 0] if is_column else outputs, y)
