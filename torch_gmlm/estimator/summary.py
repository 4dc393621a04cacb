"""What `summary()` says of a fitted estimator."""

import html
import textwrap
from collections.abc import Sequence
from typing import Any

import pandas as pd

from torch_gmlm.statistics.series import SeriesStatistic

_WIDTH = 100


class Summary(str):
    """Text in a terminal, and paragraphs and tables in a notebook."""

    _html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def summarise(estimator: Any, results: pd.DataFrame, score: str) -> Summary:
    *sizes, last = estimator.predictor_.shape
    is_longest = getattr(estimator.predictor_, "any_length", False)
    shape = " × ".join(map(str, [*sizes, f"up to {last}" if is_longest else last]))
    opening = f"{type(estimator).__name__}, fitted to {estimator.n_samples_} samples of {shape}"
    if hasattr(estimator, "classes_"):
        opening += f" in {len(estimator.classes_)} classes"
    if names := getattr(estimator, "covariates_", None):
        opening += f", with the covariates {', '.join(names)}"
    if estimator.n_left_out_:
        opening += (
            f". Samples left out for having no response, weight or entry: {estimator.n_left_out_}"
        )
    chosen = chosen_settings(results, score)
    return _joined(
        [
            f"{opening}.",
            *filter(None, [statistics_in_words(estimator)]),
            f"Of {len(results)} candidates, {len(chosen)} make the predictions:",
            chosen,
            "The best candidate with each value of a setting scored:",
            best_by_setting(results, score),
            f"A constant guess has {score} {estimator.constant_score_:.3f}. All scores are from "
            "the inner folds that chose the settings, so they are optimistic. Cross-validate the "
            "whole estimator for a fair one.",
        ]
    )


def statistics_in_words(estimator: Any) -> str:
    """Which statistics of x the predictions rest on. It is empty if no other than x was tried."""
    kept, layout = estimator.statistics_, getattr(estimator, "layout_", None)
    described = {"raw": "the entries of x themselves"}
    for branch in getattr(estimator.predictor_, "branches", ()):
        described[branch.name] = branch.statistic.description
        if isinstance(branch.statistic, SeriesStatistic):
            mode = branch.statistic.mode % len(estimator.predictor_.shape)
            described[branch.name] += f", along {layout.modes[mode] if layout else f'mode {mode}'}"
    parts = [f"{share:.0%} on {name!r} ({described[name]})" for name, share in kept.items()]
    others = [
        repr(name) for name in getattr(estimator, "tried_statistics_", ()) if name not in kept
    ]
    if list(kept) == ["raw"] and not others:
        return ""
    rejected = f" Also tried, and not kept: {', '.join(others)}." if others else ""
    return f"The predictions rest {'; '.join(parts)}.{rejected}"


def chosen_settings(results: pd.DataFrame, score: str) -> pd.DataFrame:
    chosen = results[results["weight"] > 0]
    table = _settings(chosen).map(_formatted)
    table.insert(0, "weight", chosen["weight"].map("{:.2f}".format))
    table.insert(1, score, chosen["score"].map("{:.3f}".format))
    return table


def best_by_setting(results: pd.DataFrame, score: str) -> pd.DataFrame:
    rows = []
    for name, best in best_scores(results).items():
        values = ", ".join(f"{value}: {result:.3f}" for value, result in best.items())
        rows.append({"setting": name, f"value: {score}": values})
    return pd.DataFrame(rows, columns=["setting", f"value: {score}"])


def best_scores(results: pd.DataFrame) -> dict[str, dict[str, float]]:
    """For each setting that was varied, the best score with each of its values."""
    scores = {}
    for name, values in _settings(results).items():
        distinct = sorted(set(values), key=lambda v: (isinstance(v, str), type(v) is tuple, v))
        if len(distinct) > 1:
            scores[str(name)] = {
                _formatted(value): results["score"][[v == value for v in values]].max()
                for value in distinct
            }
    return scores


def _settings(results: pd.DataFrame) -> pd.DataFrame:
    """Under the names of the estimator's arguments."""
    settings = results.drop(columns=["temperature", "score", "error", "weight"])
    if "statistic" in settings and (settings["statistic"] == "raw").all():
        settings = settings.drop(columns="statistic")
    if (results["basis"] == "classes").all():
        return settings.drop(columns="basis").rename(columns={"pieces": "subclasses"})
    return settings


def _formatted(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _joined(parts: Sequence[str | pd.DataFrame]) -> Summary:
    text = (textwrap.fill(p, _WIDTH) if isinstance(p, str) else _aligned(p) for p in parts)
    summary = Summary("\n\n".join(text))
    summary._html = "\n".join(
        f"<p>{html.escape(p)}</p>" if isinstance(p, str) else p.to_html(index=False, border=0)
        for p in parts
    )
    return summary


def _aligned(table: pd.DataFrame) -> str:
    rows = [list(table.columns), *table.to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
