"""Supervised dimension reduction of tensor-valued data by the generalized multi-linear model."""

from typing import TYPE_CHECKING

from torch_gmlm.lazy import lazy_attributes

if TYPE_CHECKING:
    from torch_gmlm import bases, manifolds
    from torch_gmlm.errors import InputError
    from torch_gmlm.ising import gibbs_sample, ising_moments
    from torch_gmlm.model import GMLM
    from torch_gmlm.multilinear import subspace_distance
    from torch_gmlm.training import Trainer
else:
    __getattr__ = lazy_attributes(
        __name__,
        {
            "GMLM": "model",
            "InputError": "errors",
            "Trainer": "training",
            "bases": "bases",
            "gibbs_sample": "ising",
            "ising_moments": "ising",
            "manifolds": "manifolds",
            "subspace_distance": "multilinear",
        },
    )

__all__ = [
    "GMLM",
    "InputError",
    "Trainer",
    "bases",
    "gibbs_sample",
    "ising_moments",
    "manifolds",
    "subspace_distance",
]


def __dir__() -> list[str]:
    return __all__
