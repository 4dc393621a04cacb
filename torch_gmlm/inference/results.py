"""Standard errors, information criteria and the summary of a fitted model."""

import math
from dataclasses import dataclass

import numpy as np
import torch

from torch_gmlm._support.checks import Array, check_count
from torch_gmlm._support.errors import InputError, check_choice
from torch_gmlm._support.precision import float64_device, in_float64
from torch_gmlm.inference.covariance import Entries, KroneckerEstimate, Spectrum
from torch_gmlm.inference.intercept import (
    InterceptEstimate,
    ising_coefficients,
    normal_coefficients,
)
from torch_gmlm.inference.ising import ising_information
from torch_gmlm.inference.normal import normal_information
from torch_gmlm.model import GMLM
from torch_gmlm.model.initialization import fixed_generator
from torch_gmlm.multilinear import symmetric_part
from torch_gmlm.solvers.regression import design_matrix

_WIDTH = 86


class Summary(str):
    """Text that a notebook or a prompt shows as it is."""

    def __repr__(self) -> str:
        return str(self)


@dataclass(frozen=True)
class Inference:
    """The standard errors and information criteria of a fitted model, as `infer` returns them.

    Attributes:
        model: the model that was given to `infer`.
        n: the number of samples.
        rank: the rank of the Fisher information, which is the number of parameters that the data
            determine.
        log_likelihood: the sum over the samples.
        log_likelihood_error: its Monte Carlo standard error. It is zero except for an Ising model
            of more than 20 sites.
        B: the estimate of B, of shape (p, q). Index it like a matrix to get `Entries`, which hold
            estimates, standard errors and intervals. Rows and columns count the entries of x and f
            in row-major order.
        Omega: the same for Ω, of shape (p, p).
        intercept: the same for the intercept, which is indexed like one x. It is None if the model
            has none. It is the coefficient of the uncentred x at f = f_mean, as in the paper, so it
            differs from `model.intercept` by a multiple of Ω x_mean.
        covariance: the kind of standard errors, "model" or "sandwich".
        gamma: the estimate of the covariates' slope Γ, which is indexed like `model.gamma`. It is
            None if the model has no covariates.
    """

    model: GMLM
    n: int
    rank: int
    log_likelihood: float
    log_likelihood_error: float
    B: KroneckerEstimate
    Omega: KroneckerEstimate
    intercept: InterceptEstimate | None = None
    covariance: str = "model"
    gamma: InterceptEstimate | None = None

    @property
    def aic(self) -> float:
        """Akaike's information criterion, 2 rank − 2 log_likelihood. Lower is better."""
        return 2 * self.rank - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, log(n) rank − 2 log_likelihood. Lower is better."""
        return math.log(self.n) * self.rank - 2 * self.log_likelihood

    def summary(self, level: float = 0.95, max_rows: int = 40) -> Summary:
        """Tabulate the fit's figures, and the estimates with their tests and intervals.

        Args:
            level: the coverage of the confidence intervals, between 0 and 1.
            max_rows: how many entries to list of B, of Ω's upper triangle, of the intercept and
                of Γ.

        Returns:
            The table, as a string that a notebook or a prompt shows without quotes.
        """
        spec = self.model.spec
        error = f" ± {self.log_likelihood_error:.2g}" if self.log_likelihood_error else ""
        kind = "sandwich" if self.covariance == "sandwich" else "asymptotic"
        likelihood = f"{self.log_likelihood:.2f}{error}"
        facts = [
            ("Family:", spec.family, "No. observations:", self.n),
            ("Shape:", spec.shape, "Parameters (rank):", self.rank),
            ("Reduced shape:", spec.reduced_shape, "Log-likelihood:", likelihood),
            ("Intercept:", "yes" if spec.intercept else "no", "AIC:", f"{self.aic:.2f}"),
            ("Covariance type:", kind, "BIC:", f"{self.bic:.2f}"),
        ]
        lines = ["GMLM Results".center(_WIDTH).rstrip(), "=" * _WIDTH]
        lines += [f"{a:<18}{b!s:>22}      {c:<19}{d!s:>21}" for a, b, c, d in facts]
        sites, columns = self.B.shape
        of_b = [divmod(k, columns) for k in range(min(max_rows, sites * columns))]
        upper = ((i, j) for i in range(sites) for j in range(i, sites))
        of_omega = [pair for _, pair in zip(range(max_rows), upper, strict=False)]
        lines += _matrix_table("B", self.B, of_b, sites * columns, level)
        lines += _matrix_table("Omega", self.Omega, of_omega, sites * (sites + 1) // 2, level)
        if self.intercept:
            first = np.arange(min(max_rows, sites))
            entries = self.intercept[np.unravel_index(first, spec.shape)]
            lines += _table([f"intercept[{i}]" for i in first], entries, sites, level)
        if self.gamma:
            count = self.gamma.shape[-1]
            first = np.arange(min(max_rows, sites * count))
            entries = self.gamma[np.unravel_index(first, self.gamma.shape)]
            labels = [f"gamma[{i // count}, {i % count}]" for i in first]
            lines += _table(labels, entries, sites * count, level)
        lines += ["=" * _WIDTH, "Rows and columns count the entries of x and f in row-major order."]
        return Summary("\n".join(lines))


def _matrix_table(
    name: str, matrix: KroneckerEstimate, shown: list[tuple[int, int]], total: int, level: float
) -> list[str]:
    entries = matrix[[i for i, _ in shown], [j for _, j in shown]]
    return _table([f"{name}[{i}, {j}]" for i, j in shown], entries, total, level)


def _table(shown: list[str], entries: Entries, total: int, level: float) -> list[str]:
    ends = f"[{(1 - level) / 2:.3f}", f"{(1 + level) / 2:.3f}]"
    heading = f"{'':<16}{'coef':>12}{'std err':>12}{'z':>11}{'P>|z|':>9}{ends[0]:>13}{ends[1]:>13}"
    lines = ["=" * _WIDTH, heading, "-" * _WIDTH]
    columns = (entries.estimate, entries.standard_error, *entries.confidence_interval(level))
    for label, value, error, low, high in zip(shown, *(c.tolist() for c in columns), strict=True):
        line = f"{label:<16}{value + 0.0:>12.4g}"
        if np.isnan(error) or error == 0:
            line += "    fixed by the manifold" if error == 0 else "    not estimable"
        else:
            z = value / error
            p_value = math.erfc(abs(z) / 2**0.5)
            line += f"{error:>12.3g}{z:>11.3f}{p_value:>9.3f}{low:>13.4g}{high:>13.4g}"
        lines.append(line)
    return [*lines, f"… and {total - len(shown):,} more"] if total > len(shown) else lines


@torch.no_grad()
def infer(
    model: GMLM,
    x: Array | None = None,
    f: Array | None = None,
    generator: torch.Generator | None = None,
    *,
    covariates: Array | None = None,
    covariance: str = "model",
) -> Inference:
    """Compute asymptotic standard errors, AIC and BIC for a maximum-likelihood fit.

    The results are conditional on f and any covariates, and ignore the bias that shrinkage or a
    penalty brings.

    Args:
        model: a `GMLM` that was fitted to this sample. It must have no groups, no sums of
            Kronecker products and no `relaxations`. It is not changed.
        x: the samples, of shape (n, *shape). They are required.
        f: the basis values of their responses, of shape (n, *reduced_shape). They are required.
        generator: the source of the draws for an Ising model that is too large for exact sums. By
            default a fixed seed is used, so the results are repeatable.
        covariates: those of the samples, of shape (n, covariates), if the model has any.
        covariance: "model" (the default) takes the standard errors from the Fisher information.
            "sandwich", for the normal family, takes them from the spread of the samples' scores.
            Those hold for skewed or heavy-tailed residuals too, provided that the mean and the
            form of Ω are right. AIC and BIC are the same either way.

    Returns:
        An `Inference`.

    Example:
        >>> import torch
        >>> from torch_gmlm import GMLM, fit, inference
        >>> f, x = torch.randn(500, 1, 1), torch.randn(500, 2, 3)
        >>> x[:, :1, :1] += f
        >>> model = GMLM((2, 3), (1, 1))
        >>> _ = fit(model, x, f)
        >>> low, high = inference.infer(model, x, f).B[0, 0].confidence_interval(0.99)
        >>> bool(0 < low < 1 < high)
        True

    See also:
        `Inference` lists the results, and `select_ranks` compares models by AIC or BIC.

    References:
        Kapla and Bura (2025). Generalized multi-linear models for sufficient dimension reduction on
        tensor valued predictors. arXiv:2502.20216.

        White (1982). Maximum likelihood estimation of misspecified models. Econometrica 50, 1–25.
    """
    check_covered("infer", model)
    check_choice("covariance", covariance, ("model", "sandwich"))
    if covariance == "sandwich" and model.family != "normal":
        raise InputError("covariance='sandwich' is for the normal family only")
    if _is_unfitted(model):
        raise InputError("the model has not been fitted: call fit(model, x, f) first")
    if x is None or f is None:
        raise InputError("infer needs the sample that the model was fitted to: infer(model, x, f)")
    exact = _in_float64(model)
    x, f = (values.detach() for values in exact.checked_sample(x, f))
    w = exact.checked_covariates(covariates, x=x)
    check_count("the number of samples", len(x), least=2 if covariance == "sandwich" else 1)
    generator = generator or fixed_generator(x.device)
    if model.family == "normal":
        exact.distribution(f[:1])  # explains an Ω that is not positive definite
        information = normal_information(exact, x, f, w, covariance == "sandwich")
        spectrum = Spectrum(information.matrix)
        of_sites = normal_coefficients(exact, f, w, information, spectrum)
    else:
        information = ising_information(exact, f, w, generator)
        spectrum = Spectrum(information.matrix)
        of_sites = ising_coefficients(exact, information, spectrum)

    remainders = information.remainders
    values, errors = exact.log_prob(x, f, covariates=w, return_error=True, generator=generator)
    # Samples with the same f and w share one estimate of the partition function, and so its error.
    _, sharing = design_matrix(f, w).unique(dim=0, return_inverse=True)
    return Inference(
        model=model,
        n=len(x),
        rank=spectrum.rank + information.profiled + sum(r.dim for r in remainders.values()),
        log_likelihood=float(values.sum()),
        log_likelihood_error=float(sharing.bincount(errors).norm()),
        B=KroneckerEstimate(list(exact.betas), information, spectrum, is_omega=False),
        Omega=KroneckerEstimate(list(exact.omegas), information, spectrum, is_omega=True),
        intercept=of_sites.get("intercept"),
        covariance=covariance,
        gamma=of_sites.get("gamma"),
    )


def check_covered(caller: str, model: object) -> None:
    """Refuse, by name, whatever the asymptotic theory does not cover."""
    if not isinstance(model, GMLM):
        advice = ""
        if hasattr(model, "get_params"):
            advice = (
                ". Fit the paper's model to the same samples, as in model = GMLM(shape, "
                "reduced_shape), fit(model, x, f) and infer(model, x, f), with f from `bases`"
            )
        elif hasattr(model, "interactions"):
            advice = ": the asymptotic theory does not cover the link between its blocks"
        raise InputError(f"{caller} takes a GMLM, not a {type(model).__name__}{advice}")
    model.spec.require("infer")


def _is_unfitted(model: GMLM) -> bool:
    """Told by its values, so that it does not matter how a model was trained or stored."""
    new = model.like().state_dict()
    return all(
        torch.allclose(value, new[name].to(value), rtol=1e-6, atol=0)
        for name, value in model.state_dict().items()
    )


def _in_float64(model: GMLM) -> GMLM:
    """A copy with the very same density. Projecting it could move a factor, in awkward units."""
    device = float64_device(model.x_mean.device)
    exact = model.like(terms=None).to(device).double().requires_grad_(False)
    shapes = exact.state_dict()
    exact.load_state_dict(
        {k: in_float64(v).reshape(shapes[k].shape) for k, v in model.state_dict().items()}
    )
    for omega in exact.omegas:
        omega.copy_(symmetric_part(omega))
    return exact
