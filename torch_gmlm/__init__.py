"""Supervised dimension reduction of tensor-valued data by the generalized multi-linear model."""

from typing import TYPE_CHECKING

from torch_gmlm.lazy import lazy_attributes

if TYPE_CHECKING:
    from torch_gmlm import bases, inference, manifolds, penalties
    from torch_gmlm.errors import ConvergenceWarning, InputError, ManifoldWarning
    from torch_gmlm.fitting import fit
    from torch_gmlm.ising import gibbs_sample, ising_moments
    from torch_gmlm.mixed import MixedGMLM
    from torch_gmlm.model import GMLM
    from torch_gmlm.multilinear import subspace_distance
    from torch_gmlm.training import Trainer
else:
    __getattr__ = lazy_attributes(
        __name__,
        {
            "ConvergenceWarning": "errors",
            "GMLM": "model",
            "InputError": "errors",
            "ManifoldWarning": "errors",
            "MixedGMLM": "mixed",
            "Trainer": "training",
            "bases": "bases",
            "fit": "fitting",
            "gibbs_sample": "ising",
            "inference": "inference",
            "ising_moments": "ising",
            "manifolds": "manifolds",
            "penalties": "penalties",
            "subspace_distance": "multilinear",
        },
    )

__all__ = [
    "GMLM",
    "ConvergenceWarning",
    "InputError",
    "ManifoldWarning",
    "MixedGMLM",
    "Trainer",
    "bases",
    "fit",
    "gibbs_sample",
    "inference",
    "ising_moments",
    "manifolds",
    "penalties",
    "subspace_distance",
]


def __dir__() -> list[str]:
    return __all__
