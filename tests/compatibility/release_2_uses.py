"""What is asked of each object that the second release saved or pickled."""

import re

import numpy as np
import pandas as pd
import torch

from tests.compatibility.release_2_program import FOLDER, GAPPY, MODELS, POWERS, X, Z
from torch_gmlm import GMLM

FEN = "r1bq1rk1/ppp2ppp/2n5/3p4/3P4/2N2N2/PP3PPP/R2QKB1R w KQ - 0 10"
VISITS = FOLDER.parent / "extensions/visits.csv"


def decimals(text):
    return [float(number) for number in re.findall(r"\d+\.\d+", text)]


def of_model(model, name):
    x, f = (array[:6] for array in MODELS[name][1:])
    yield "forward", model(x)
    yield "log_prob", model.log_prob(x, f)
    yield "log_prob_table", model.log_prob_table(x, f[:4])
    yield "conditional_mean", model.conditional_mean(f)
    yield "loss", model.loss(x, f)
    if {"classes", "pair_terms"} & MODELS[name][0].keys():
        yield "quadratic_forms", model.quadratic_forms(x)
    if model.family == "normal":
        gappy = x.where(torch.arange(x.numel()).view_as(x) % 5 != 0, torch.nan)
        yield "impute", model.impute(gappy, f)
    else:
        yield "pseudo", model.loss(x, f, method="pseudo")
    yield from model.state_dict().items()


def of_mixed(model, name):
    yield "forward", model(X[:6], Z[:6])
    yield "log_prob", model.log_prob(X[:6], Z[:6], POWERS[:6])
    yield "loss", model.loss(X, Z, POWERS)
    yield "reduction_matrix", model.reduction_matrix()


def of_rule(rule, name):
    x = Z[:6] if rule.model.family == "ising" else X[:6]
    yield "forward", rule(x)
    yield "probabilities", rule.probabilities(x)


def of_estimator(estimator, name):
    x = estimator.layout_.read(VISITS)[:6] if "table" in name else GAPPY[:6].numpy()
    yield "transform", estimator.transform(x)
    yield "impute", estimator.impute(x)
    yield "predict", estimator.predict(x).astype(str if "classifier" in name else float)
    if "classifier" in name:
        yield "predict_proba", estimator.predict_proba(x)
    yield "scores", pd.DataFrame(estimator.cv_results_).select_dtypes("float").to_numpy()[:5]
    yield "summary", decimals(estimator.summary())
    yield from estimator.model_.state_dict().items()


def of_predictor(predictor, name):
    yield "forward", predictor(GAPPY[:6])
    yield "reduce", predictor.reduce(GAPPY[:6])


def of_reducer(reducer, name):
    yield "transform", reducer.transform(X[:6].numpy())
    yield "components_", reducer.components_
    yield "names", reducer.get_feature_names_out().astype(str)


def of_table(data, name):
    yield "x", data.x
    yield "y", data.y.astype(str)
    yield "read again", data.layout.read(VISITS)[:6].aligned(data.layout).x


def of_layout(layout, name):
    yield "x", type(layout).from_data(layout.to_data()).read(VISITS).x[:6]


def of_result(result, name):
    yield "numbers", [result.converged, result.iterations, result.log_likelihood, *result.history]


def of_penalty(penalty, name):
    yield "value", penalty(GMLM.load(FOLDER / "model-plain.pt"))


def of_inference(found, name):
    yield "B", found.B[:].standard_error
    yield "Omega", found.Omega[:].estimate
    yield "criteria", [found.aic, found.bic, found.rank]
    yield "summary", decimals(found.summary())


def of_scorer(scorer, name):
    for head in ("linear", "gam"):
        yield head, scorer.predict(FEN, head)


def figures(thing, label):
    """`label` is a kind and a name, such as "model-plain"."""
    kind, name = label.split("-")[0], label.split("-")[-1]
    with torch.no_grad():
        found = dict(USES[kind](thing, label if kind == "estimator" else name))
    return {f"{label} {key}": np.asarray(value) for key, value in found.items()}


USES = {name.removeprefix("of_"): use for name, use in globals().items() if name.startswith("of_")}
