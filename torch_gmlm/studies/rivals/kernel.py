"""FastPOI-C's inner loop, compiled."""

import numpy as np

from torch_gmlm._support.compiled import kernel
from torch_gmlm.studies.rivals.discriminant import coordinate_descent

descend = kernel(coordinate_descent)


def warm_up() -> None:
    descend(np.eye(2), np.ones(2), 0.5)
