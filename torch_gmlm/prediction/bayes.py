"""Bayes' rule, which turns a model of x given the response into a prediction of the response."""

from typing import Any, Self

import torch
from torch import Tensor, nn

from torch_gmlm._support import checks
from torch_gmlm._support.checks import Array
from torch_gmlm._support.errors import InputError
from torch_gmlm._support.precision import without_autocast
from torch_gmlm.model import GMLM
from torch_gmlm.prediction.posterior import HeldOut, NormalPrior, Prior, best_temperatures, smoothed


class BayesRule(nn.Module):
    """Predict the response from x, with p(y | x) ∝ p(y) p(x | y)^(1 / temperature).

    The response takes one of m possible values, called states. For classes, these are the classes.
    For a continuous response they are a grid of its values, such as its quantiles. Calling the
    rule gives the probabilities of the states, or the posterior mean if they have `values`.

    Args:
        model: a fitted `GMLM` of either family.
        f: the basis values of the m states, shaped like the f that the model was fitted with.
        prior: m positive numbers in proportion to how often each state occurs. By default all are
            equally likely.
        values: what to predict in each state, of shape (m,) or (m, outputs). By default the
            prediction is the probabilities of the states.
        temperature: above 1 it makes the probabilities less certain. The default, 1, trusts the
            model fully. `calibrate` estimates it.
        offsets: m numbers that are added to the states' log-likelihoods, to correct a known bias.
            By default they are zero.

    Attributes:
        model: the model.
        temperature: the temperature, as a tensor.

    Example:
        >>> import torch
        >>> from torch_gmlm import GMLM, BayesRule, fit
        >>> y, x, states = torch.arange(300) % 3, torch.randn(300, 4, 5), torch.eye(3)
        >>> x[:, 0, 0] += 8 * y
        >>> model = GMLM((4, 5), (1, 1), basis_size=3)
        >>> result = fit(model, x[:200], states[y[:200]])
        >>> rule = BayesRule(model, states).calibrate(x[200:], y[200:])
        >>> rule(x[:6]).argmax(1)
        tensor([0, 1, 2, 0, 1, 2])

    See also:
        `estimator.GMLMClassifier` and `estimator.GMLMRegressor` choose, calibrate and average such
        rules for you.
    """

    f: Tensor
    prior: Tensor
    values: Tensor | None
    temperature: Tensor
    offsets: Tensor
    _prior_type = Prior

    def __init__(
        self,
        model: GMLM,
        f: Array,
        prior: Array | None = None,
        values: Array | None = None,
        temperature: float = 1.0,
        offsets: Array | None = None,
    ) -> None:
        super().__init__()
        self.model = model
        f = model.checked_f(f)
        prior = f.new_ones(len(f)) if prior is None else checks.as_tensor("prior", prior).to(f)
        if prior.shape != (len(f),) or not (prior > 0).all():
            raise InputError(f"prior must hold {len(f)} positive numbers, one for each row of f")
        if values is not None:
            values = checks.as_tensor("values", values).to(f)
            checks.check_same_length(f=f, values=values)
        offsets = (
            torch.zeros_like(prior) if offsets is None else checks.as_tensor("offsets", offsets)
        )
        checks.check_same_length(f=f, offsets=offsets)
        if not temperature > 0:
            raise InputError(f"temperature is {temperature!r}, but must be positive")
        self.register_buffer("f", f)
        self.register_buffer("prior", prior / prior.sum())
        self.register_buffer("values", values)
        self.register_buffer("offsets", offsets.to(f))
        self.register_buffer("temperature", f.new_tensor(float(temperature)))

    def forward(
        self, x: Array, covariates: Array | None = None, log_prior: Array | None = None
    ) -> Tensor:
        """Predict the response. `rule(x)` calls this.

        Args:
            x: samples, of shape (n, *shape).
            covariates: theirs, of shape (n, c), if the model has any.
            log_prior: numbers (n, m) that are added to the log of the prior, to give each sample
                its own. With covariates w, these are log p(y | w) − log p(y).

        Returns:
            The probabilities (n, m), or with `values` their posterior means, (n,) or (n, outputs).
        """
        with without_autocast(self.f):
            table, own = self._table(x, covariates).to(self.f), self._own(log_prior)
            predictions = self._prior().predict(table, self.temperature, own).mT
        is_scalar = self.values is not None and self.values.ndim == 1
        return predictions[:, 0] if is_scalar else predictions

    def probabilities(
        self, x: Array, covariates: Array | None = None, log_prior: Array | None = None
    ) -> Tensor:
        """Compute the posterior probability of each state.

        Args:
            x: samples, of shape (n, *shape).
            covariates: theirs, of shape (n, c), if the model has any.
            log_prior: numbers (n, m) that are added to the log of the prior, as in `forward`.

        Returns:
            A tensor of shape (n, m), whose rows add up to one.
        """
        table, own = self._table(x, covariates), self._own(log_prior)
        return self._prior().posterior(table, self.temperature, own).mT

    @torch.no_grad()
    def calibrate(
        self, x: Array, y: Array, covariates: Array | None = None, log_prior: Array | None = None
    ) -> Self:
        """Set the temperature to the one that predicts held-out samples best, in place.

        Args:
            x: samples that the model was not fitted with, of shape (n, *shape).
            y: the number of each one's state, counted from 0. With `values`, it is instead the
                response itself.
            covariates: theirs, of shape (n, c), if the model has any.
            log_prior: numbers (n, m) that are added to the log of the prior, as in `forward`.

        Returns:
            The rule itself.
        """
        table, targets = self._table(x, covariates), checks.as_tensor("y", y).to(self.f)
        checks.check_same_length(x=table.mT, y=targets)
        checks.check_finite("y", targets)
        weights = table.new_ones(len(targets))
        if self.values is None:
            indicators = targets.reshape(-1, 1) == torch.arange(len(self.f)).to(targets)
            if indicators.sum() != len(targets):
                raise InputError(f"y must number the states, from 0 to {len(self.f) - 1}")
            targets = smoothed(indicators.to(table), weights)
        targets, own = targets.reshape(len(targets), -1), self._own(log_prior)
        held_out = HeldOut(self._prior(), table[None], targets, weights, own)
        self.temperature.copy_(best_temperatures([held_out])[0])
        return self

    def _table(self, x: Array, covariates: Array | None) -> Tensor:
        table = self.model.log_prob_table(x, self.f, relative=True, covariates=covariates)
        return (table + self.offsets).mT

    def _own(self, log_prior: Array | None) -> Tensor | None:
        if log_prior is None:
            return None
        own = checks.as_tensor("log_prior", log_prior).to(self.f)
        checks.check_batch_shape("log_prior", own, tuple(self.prior.shape))
        return own.mT

    def _prior(self) -> Prior:
        values = torch.eye(self.f.shape[0]).to(self.f) if self.values is None else self.values
        return self._prior_type(self.f, self.prior, values.reshape(values.shape[0], -1))


class LinearBayesRule(BayesRule):
    """The rule under a `NormalPrior`. It is linear in x, and so extrapolates."""

    _prior_type = NormalPrior


def rule_to_data(rule: BayesRule) -> dict[str, Any]:
    arguments = dict(rule.named_buffers(recurse=False)) | {"temperature": float(rule.temperature)}
    is_linear = isinstance(rule, LinearBayesRule)
    return {"model": rule.model.to_data(), "arguments": arguments, "is_linear": is_linear}


def rule_from_data(data: dict[str, Any]) -> BayesRule:
    rule = LinearBayesRule if data["is_linear"] else BayesRule
    return rule(GMLM.from_data(data["model"]), **data["arguments"])
