"""The GMLM as a scikit-learn transformer."""

import copy
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import torch
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from torch_gmlm import bases, fitting
from torch_gmlm._support import checks
from torch_gmlm._support.errors import InputError, check_choice
from torch_gmlm.estimator import covariates as coding
from torch_gmlm.estimator.classifier import GMLMClassifier
from torch_gmlm.estimator.inputs import accepts_lowercase_x, response, samples, unfitted_on_error
from torch_gmlm.estimator.regressor import GMLMRegressor
from torch_gmlm.estimator.response import KINDS, guess_kind
from torch_gmlm.model import GMLM
from torch_gmlm.model.specification import Manifolds, Terms
from torch_gmlm.tables import LabelledTensor


@accepts_lowercase_x
@dataclass(eq=False, repr=False)
class GMLMReducer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """A scikit-learn transformer that reduces arrays, keeping what they say about a response y.

    It builds f from y, fits a `GMLM` in float64, and turns samples of shape (n, p_0, p_1, …) into q
    = q_0 × q_1 × … features.

    Args:
        reduced_shape: the shape of one reduction before it is flattened, (q_0, q_1, …). By default
            it is a small grid with room for one entry fewer than there are classes. For a
            continuous y of c columns, it is c + 1 in each mode, or the mode's size if that is less.
            A `basis` that gives a grid keeps its own shape.
        family: "normal" or "ising". The default, "auto", is "ising" if x holds only zeros and ones,
            and "normal" otherwise.
        basis: "classes" for indicators of the values of y, "continuous" for a polynomial of the
            standardised y, or a function from y to f, such as one of `bases`. The default, "auto",
            is "classes" if y holds strings, or only two values, or up to 20 whole numbers that
            occur twice or more on average, and "continuous" otherwise. It gives an `InputWarning`
            if y could well be of the other kind.
        shape: the shape of one sample, (p_0, p_1, …). Give it if x arrives flattened, as it does
            after most transformers. By default it is read from x.
        terms: the number of Kronecker products in B and Ω, as in `GMLM`. The default is one.
        beta_manifolds: constraints on the factors of B, as in `GMLM`. By default there are none.
        omega_manifolds: constraints on the factors of Ω, as in `GMLM`. The default is the family's
            own.
        method: the algorithm, as in `torch_gmlm.fit`. The default maximises the likelihood.
        shrinkage: how far each mode's covariance in the normal family is pulled toward a diagonal
            matrix, from 0 to 1. The default, "auto", estimates a weight for each mode, which fades
            to 0 as n grows unless the covariance is singular.
        penalty: a function of the model that is added to the mean loss; see `penalties`. By default
            there is none.
        max_iterations: the limit on iterations. The default is the method's own.
        random_state: the seed of the restarts and the Gibbs draws: an integer, a NumPy
            `RandomState`, or None for NumPy's global one. The default, 0, makes fits repeatable.
        search: whether to choose the ranks and the covariance of a normal model on inner folds, as
            `GMLMClassifier` and `GMLMRegressor` do. The features are then its linear discriminants,
            the most informative first. By default the model is the paper's.

    Attributes:
        model_: the fitted `GMLM`.
        result_: the `FitResult`, which says whether the fit converged.
        estimator_: with `search`, in place of `result_`, the estimator that chose the model.
        components_: the transpose of B, of shape (q, p), where p counts the entries of one sample.
        layout_: the names of the modes and levels if x was a labelled tensor, or else None.
        n_features_in_: the size of the second axis of the x that was given to `fit`.
        feature_names_in_: the names of the columns, if x was a data frame whose names are strings.

    Example:
        >>> import numpy as np
        >>> from torch_gmlm.estimator import GMLMReducer
        >>> y = np.repeat(["control", "patient"], 50)
        >>> x = np.random.default_rng(0).normal(size=(100, 3, 4))
        >>> x[y == "patient", 0, 0] += 3
        >>> reducer = GMLMReducer().fit(x, y)
        >>> reducer.model_.family, reducer.transform(x).shape
        ('normal', (100, 1))

    See also:
        `GMLMClassifier` and `GMLMRegressor` predict as well as reduce. `GMLM` is the same model as
        a torch module.

    References:
        Kapla and Bura (2025). Generalized multi-linear models for sufficient dimension reduction on
        tensor valued predictors. arXiv:2502.20216.
    """

    reduced_shape: Sequence[int] | None = None
    _: KW_ONLY
    family: str = "auto"
    basis: str | Callable[[Any], checks.Array] = "auto"
    shape: Sequence[int] | None = None
    terms: Terms = None
    beta_manifolds: Manifolds = None
    omega_manifolds: Manifolds = None
    method: str = "auto"
    shrinkage: Any = "auto"
    penalty: Callable[[GMLM], Tensor] | None = None
    max_iterations: int | None = None
    random_state: Any = 0
    search: bool = False

    @unfitted_on_error
    def fit(self, X: Any, y: Any = None, covariates: Any = None) -> Self:
        """Fit a new model to the samples and their responses.

        Args:
            X: at least two samples, of shape (n, p_0, p_1, …), or (n, p) if `shape` was given.
                Every method also takes them by the keyword `x`.
            y: their responses, as numbers or class labels, of shape (n,) or (n, columns). By
                default they are those of the labelled tensor `X`.
            covariates: what else is known of each sample, as for `GMLMClassifier.fit`. The
                reduction then keeps what x says about y beyond them. By default they are the
                table's.

        Returns:
            The estimator itself, with `model_`, `result_` and `components_` set. If the fit fails,
            the estimator is left unfitted.
        """
        y = response(self, X, y)
        x = samples(self, X).double()
        table = coding.table_of(X, covariates, len(x))
        checks.check_finite("x", x)
        self.__dict__.pop("result_" if self.search else "estimator_", None)  # of an earlier fit
        if self.search:
            self._search(x, y, X.groups if isinstance(X, LabelledTensor) else None, table)
            return self
        shape = tuple(x.shape[1:])
        f = self._response(y, shape)
        w = None if table is None else coding.independent_columns(table)
        family = self.family
        if family == "auto":
            family = "ising" if ((x == 0) | (x == 1)).all() else "normal"
        model = GMLM(
            shape,
            f.shape[1:],
            family,
            terms=self.terms,
            beta_manifolds=self.beta_manifolds,
            omega_manifolds=self.omega_manifolds,
            covariates=None if w is None else w.shape[1],
        ).double()
        seed = int(check_random_state(self.random_state).randint(2**31))
        self.result_ = fitting.fit(
            model,
            x,
            f,
            self.method,
            shrinkage=self.shrinkage,
            covariates=w,
            penalty=self.penalty,
            max_iterations=self.max_iterations,
            generator=torch.Generator().manual_seed(seed),
        )
        self.model_ = model
        self._n_features_out = math.prod(model.reduced_shape)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Reduce samples with the fitted model.

        Args:
            X: samples, each of the shape that `fit` was given.

        Returns:
            The flattened reductions, as a float64 array of shape (n, q).
        """
        check_is_fitted(self, "model_")
        if hasattr(self, "estimator_"):
            x = samples(self, X, self.estimator_.predictor_.shape)
            checks.check_finite("x", x)
            # A data frame from there would keep its own index, in place of that of X.
            return np.asarray(self.estimator_.transform(x.double()))
        with torch.no_grad():
            return self.model_(samples(self, X, self.model_.shape)).flatten(1).numpy()

    @property
    def components_(self) -> np.ndarray:
        """The transpose of the fitted B, of shape (q, p)."""
        check_is_fitted(self, "model_")
        if hasattr(self, "estimator_"):
            return self.estimator_.predictor_.component_weights.numpy()
        return self.model_.reduction_matrix().detach().numpy().T

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.three_d_array = True
        return tags

    def _search(self, x: Tensor, y: Any, groups: Any, covariates: Any) -> None:
        defaults = vars(GMLMReducer())
        used = ("basis", "shape", "shrinkage", "random_state", "search")
        for name in defaults.keys() - used:
            value = getattr(self, name)
            if repr(value) != repr(defaults[name]) and (name, value) != ("family", "normal"):
                raise InputError(f"search=True chooses the model itself, so leave out {name}")
        check_choice("with search=True, basis", self.basis, ("auto", *KINDS))
        is_class = (guess_kind(y) if self.basis == "auto" else self.basis) == "classes"
        self.estimator_ = (GMLMClassifier if is_class else GMLMRegressor)(
            shrinkage=self.shrinkage,
            class_covariance="common",
            ensemble_size=1,
            random_state=self.random_state,
        ).fit(x, y, groups=groups, covariates=covariates)
        self.model_, self._n_features_out = self.estimator_.model_, self.estimator_._n_features_out

    def _response(self, given: Any, shape: tuple[int, ...]) -> Tensor:
        y, wanted = checks.as_array("y", given), None
        if not y.ndim:
            raise InputError(f"y is {given!r}, but must hold one response for each sample")
        if self.reduced_shape is not None:
            wanted = checks.as_shape("reduced_shape", self.reduced_shape)
        if callable(self.basis):
            basis = self.basis
            if isinstance(basis, bases.Basis):
                basis = copy.deepcopy(basis).fit(y)
            f = bases.Function(basis, wanted)(given if np.ma.is_masked(given) else y)
        elif not isinstance(self.basis, str) or self.basis not in ("auto", *KINDS):
            raise InputError(
                f"basis is {self.basis!r}, but must be 'auto', 'classes', 'continuous' or a "
                "function of y"
            )
        elif (guess_kind(given) if self.basis == "auto" else self.basis) == "classes":
            f = bases.Indicators()(y)
        else:
            return _polynomial(checks.as_tensor("y", y).double(), shape, wanted)
        if f.ndim == 2 and (len(shape) > 1 or wanted):
            grid = wanted or _smallest_grid(f.shape[1], shape)
            if math.prod(grid) < f.shape[1]:
                raise InputError(f"reduced_shape {grid} has no room for {f.shape[1] + 1} classes")
            f = torch.nn.functional.pad(f, (0, math.prod(grid) - f.shape[1])).unflatten(1, grid)
        return f


def _polynomial(y: Tensor, shape: tuple[int, ...], wanted: tuple[int, ...] | None) -> Tensor:
    checks.check_finite("y", y)
    y = y.reshape(len(y), -1)
    y = (y - y.mean(0)) / torch.where(y.std(0) > 0, y.std(0), 1)
    grid = wanted or tuple(min(size, y.shape[1] + 1) for size in shape)
    if sum(size > 1 for size in grid) > 1:
        return bases.Polynomial(grid)(y)
    # Along a single mode, the constant would be a column of B that nothing determines.
    return bases.Polynomial(math.prod(grid) + 1)(y)[:, 1:].unflatten(1, grid)


def _smallest_grid(entries: int, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Modes grow in turn, within `shape` for as long as that has room."""
    grid = [1] * len(shape)
    for mode in itertools.cycle(range(len(shape))):
        if math.prod(grid) >= entries:
            break
        grid[mode] += grid[mode] < shape[mode] or entries > math.prod(shape)
    return tuple(grid)
