"""The methods that the paper compares with. Each maps a `Problem` to a reduction matrix."""

import functools

from torch_gmlm.studies.rivals.base import Method, Problem
from torch_gmlm.studies.rivals.discriminant import (
    fast_poi,
    kpir_ls,
    tuned_fast_poi,
    whitened_kpir_ls,
)
from torch_gmlm.studies.rivals.logistic import clpca, lpca
from torch_gmlm.studies.rivals.mgcca import mgcca
from torch_gmlm.studies.rivals.sliced import lsir, tsir
from torch_gmlm.studies.rivals.unsupervised import hopca, pca, two_directional_pca

RIVALS: dict[str, Method] = {
    "TSIR": tsir,
    "MGCCA": mgcca,
    "MGCCA (τ=0)": functools.partial(mgcca, tau=0.0),
    "PCA": pca,
    "HOPCA": hopca,
    "LPCA": lpca,
    "CLPCA": clpca,
    "(2D)²PCA": two_directional_pca,
    "K-PIR (ls)": kpir_ls,
    "K-PIR (whitened)": whitened_kpir_ls,
    "LSIR": lsir,
    "FastPOI-C": fast_poi,
    "FastPOI-C (tuned)": tuned_fast_poi,
}

__all__ = ["RIVALS", "Method", "Problem"]
