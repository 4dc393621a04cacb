"""Functions from a tensor to a tensor, in which a GMLM can see what the entries of x hide."""

from torch_gmlm.statistics.base import Statistic
from torch_gmlm.statistics.covariances import LogCovariance
from torch_gmlm.statistics.networks import Degrees, Triangle
from torch_gmlm.statistics.pooling import PooledFilters
from torch_gmlm.statistics.scores import NormalScores
from torch_gmlm.statistics.spectra import LogSpectrum, SmoothBasis

__all__ = [
    "Degrees",
    "LogCovariance",
    "LogSpectrum",
    "NormalScores",
    "PooledFilters",
    "SmoothBasis",
    "Statistic",
    "Triangle",
]
