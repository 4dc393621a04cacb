"""What an evaluation allows one to claim."""

from torch_gmlm.evaluation import Evaluation
from torch_gmlm.evaluation.cross_validation import CONSTANT, COVARIATES, RIDGE


def in_words(evaluation: Evaluation) -> str:
    sentences = [f"The GMLM is {_beside_baselines(evaluation)}."]
    if evaluation.study.covariates is not None:
        sentences.append(
            "The tensor clearly adds to the covariates."
            if evaluation.adds
            else "The tensor was not shown to add anything to the covariates."
        )
    if evaluation.p_value is not None:
        without = COVARIATES if evaluation.study.covariates is not None else CONSTANT
        sentences.append(
            f"A test against the {without}, with {evaluation.permutations:,} permutations, gives "
            f"p = {evaluation.p_value:.3g}."
        )
    return " ".join(sentences)


def _beside_baselines(evaluation: Evaluation) -> str:
    if not evaluation.beats(CONSTANT):
        return "not clearly better than a constant guess"
    if evaluation.beats(RIDGE):
        return "clearly better than a constant guess and than ridge regression"
    if evaluation.scores.loc[RIDGE, "lead_high"] < 0:
        return "clearly better than a constant guess, but clearly worse than ridge regression"
    return "clearly better than a constant guess, and within chance of ridge regression"
