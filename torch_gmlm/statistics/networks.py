"""Statistics of symmetric matrices, such as networks, which hold each edge twice."""

from typing import Any, ClassVar

import torch
from torch import Tensor

from torch_gmlm._support.errors import InputError, check_choice
from torch_gmlm.multilinear import symmetric_part
from torch_gmlm.statistics.base import Axis, Statistic
from torch_gmlm.statistics.matrices import logarithm, pair_axis, triangle, whitening
from torch_gmlm.statistics.scores import NormalScores
from torch_gmlm.statistics.structure import symmetric_modes

_DESCRIPTIONS = {
    "triangle": "each pair of the symmetric matrix, once",
    "scores": "the rank of each pair of the symmetric matrix among the samples",
    "logarithm": "the matrix logarithm of the symmetric matrix",
}


class NetworkStatistic(Statistic):
    """Finds the two modes along which the samples are symmetric. An edge may be in either half."""

    learned: ClassVar[tuple[str, ...]] = ("modes",)
    modes: Tensor

    def learn(self, x: Tensor) -> None:
        if not (modes := symmetric_modes(x)):
            raise InputError(
                f"{self.name} needs samples that are symmetric in two of their modes, and these "
                f"of shape {tuple(x.shape[1:])} are not"
            )
        self.modes = torch.tensor(modes)
        self._pair = modes

    def _matrices(self, x: Tensor) -> Tensor:
        matrices = x.movedim((self._pair[0] + 1, self._pair[1] + 1), (-2, -1))
        return matrices.where(~matrices.isnan(), matrices.mT)

    def _split(self, axes: list[Axis]) -> tuple[list[Axis], Axis]:
        return [a for mode, a in enumerate(axes) if mode not in self._pair], axes[self._pair[0]]

    def _load_from_state_dict(self, *arguments: Any) -> None:
        super()._load_from_state_dict(*arguments)
        self._pair = tuple(self.modes.tolist())


class Triangle(NetworkStatistic):
    """Each entry of a symmetric matrix once: its upper triangle, as the last mode of the result.

    The estimators call it by its `values`.

    Args:
        values: "triangle" keeps the entries as they are, and "scores" takes their `NormalScores`.
            "logarithm" is for positive definite matrices, such as correlations: it takes the
            matrix logarithm after whitening by their mean, which also stands in for any gaps.

    Example:
        >>> import torch
        >>> from torch_gmlm.statistics import Triangle
        >>> Triangle()(torch.tensor([[[1.0, 2.0], [2.0, 3.0]]]))
        tensor([[1., 2., 3.]])
    """

    learned = ("modes", "mean", "whitening")
    mean: Tensor
    whitening: Tensor

    def __init__(self, values: str = "triangle") -> None:
        super().__init__()
        check_choice("values", values, _DESCRIPTIONS)
        self.values, self.name, self.description = values, values, _DESCRIPTIONS[values]
        self.scores = NormalScores() if values == "scores" else None

    def learn(self, x: Tensor) -> None:
        super().learn(x)
        if self.scores is not None:
            self.scores.fit(triangle(self._matrices(x)))
        if self.values == "logarithm":
            if not (self._matrices(x).diagonal(0, -2, -1) > 0).any():
                raise InputError(
                    "logarithm needs positive definite matrices, but these have no positive entry "
                    "on their diagonal"
                )
            self.mean = self._matrices(x).nanmean(0).nan_to_num(0)
            scales = self.mean.diagonal(0, -2, -1).unsqueeze(-2)
            scales = scales.rsqrt().where(scales > 0, 0)
            self.whitening = whitening(self.mean * scales * scales.mT) * scales

    def compute(self, x: Tensor) -> Tensor:
        matrices = self._matrices(x)
        if self.values == "logarithm":
            filled = matrices.where(~matrices.isnan(), self.mean.to(x))
            matrices = logarithm(symmetric_part(filled), self.whitening.to(x), shrinkage=0.01)
        return triangle(matrices) if self.scores is None else self.scores(triangle(matrices))

    def output_axes(self, axes: list[Axis]) -> list[Axis]:
        others, nodes = self._split(axes)
        return [*others, pair_axis(*nodes)]


class Degrees(NetworkStatistic):
    """The mean weight of each node's edges to the others, as the last mode of the result.

    The estimators call it "degrees".

    Example:
        >>> import torch
        >>> from torch_gmlm.statistics import Degrees
        >>> Degrees()(torch.tensor([[[0, 1, 1], [1, 0, 0], [1, 0, 0]]]))
        tensor([[1.0000, 0.5000, 0.5000]])
    """

    name = "degrees"
    description = "how strongly each node is linked to the others"

    def compute(self, x: Tensor) -> Tensor:
        matrices = self._matrices(x)
        is_loop = torch.eye(matrices.shape[-1], dtype=torch.bool, device=x.device)
        return matrices.masked_fill(is_loop, torch.nan).nanmean(-1)

    def output_axes(self, axes: list[Axis]) -> list[Axis]:
        others, nodes = self._split(axes)
        return [*others, nodes]
