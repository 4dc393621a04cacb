"""
Covariates and groups: is the signal real?
==========================================

In this simulated study, 120 subjects give three recordings each. The ill subjects are older, and
age changes the recordings. Each subject also has a pattern of their own. Both can make a recording
seem to tell the diagnosis. Does it say anything that the subject's age does not?

We simulate the study twice: once with no trace of the illness in the recordings, and once with one.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import sem
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold, StratifiedGroupKFold

from torch_gmlm.estimator import GMLMClassifier

rng = np.random.default_rng(0)
subject = np.repeat(np.arange(120), 3)
ill = subject % 2
age = 50 + 10 * ill[:, None] + rng.normal(0, 10, (120, 1))[subject]
ageing, illness = (np.outer(rng.normal(size=4), rng.normal(size=6)) for _ in range(2))
no_trace = ageing * (age[:, :, None] - 55) / 20 + rng.normal(size=(120, 4, 6))[subject]
no_trace += rng.normal(0, 0.3, no_trace.shape)
with_trace = no_trace + 2.5 * illness / np.linalg.norm(illness) * ill[:, None, None]

# %%
# The careless analysis draws its folds at random, so it can recognise a subject whom it has seen.
# The careful one keeps each subject in one fold, and passes ``groups`` so that the inner folds do
# too. It also passes the age as ``covariates``. The baseline knows the age alone.


def hits(x, careful):
    """For each subject, the share of recordings that the GMLM and the baseline get right."""
    by_subject = StratifiedGroupKFold(4).split(x, ill, subject)
    ours, by_age = np.empty((2, len(x)))
    for train, test in by_subject if careful else KFold(4, shuffle=True, random_state=0).split(x):
        classifier = GMLMClassifier(statistics="raw", progress=False)
        if careful:
            classifier.fit(x[train], ill[train], groups=subject[train], covariates=age[train])
            ours[test] = classifier.predict(x[test], covariates=age[test])
        else:
            ours[test] = classifier.fit(x[train], ill[train]).predict(x[test])
        by_age[test] = LogisticRegression().fit(age[train], ill[train]).predict(age[test])
    return (np.array([ours, by_age]) == ill).reshape(2, -1, 3).mean(-1)


figure, axes = plt.subplots(1, 2, figsize=(9, 3), sharex=True, sharey=True, layout="constrained")
studies = {"No trace of the illness": no_trace, "A real trace": with_trace}
for ax, (title, x) in zip(axes, studies.items(), strict=True):
    for name, careful in {"groups and covariates": True, "random folds": False}.items():
        ours, by_age = hits(x, careful)
        lead, error = np.mean(ours - by_age), sem(ours - by_age)
        print(f"{title}, {name}: {ours.mean():.2f}, against {by_age.mean():.2f} by age")
        ax.errorbar(lead, name, xerr=1.96 * error, marker="o", capsize=3)
    ax.axvline(0, color="grey", linewidth=1)
    ax.margins(y=0.5)
    ax.set(title=title)
figure.supxlabel("accuracy gained over age alone, with 95% intervals", fontsize="medium")
plt.show()

# %%
# Random folds report a gain in both studies. Only the careful analysis tells them apart. For a
# table, ``torch-gmlm fit --groups subject --covariates age`` does all of this.
