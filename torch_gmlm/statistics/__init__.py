"""Functions from a tensor to a tensor, in which a GMLM can see what the entries of x hide.

They are torch modules, so they may stand before a `GMLM` in `nn.Sequential`. Each learns what it
needs without the response, in `Statistic.fit` or on its first call. Gradients pass through all of
them but the normal scores.

For series, `mode` is the mode of time, and every entry of the other modes is a channel. A gap
inside a series is bridged by a straight line, and NaN at its end means that it is shorter. New
series may have any length, unless `by_entry` is set.
"""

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
