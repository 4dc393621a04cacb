"""
Motion sensors: what is the wearer doing?
=========================================

A smart watch recorded three accelerations and three rotations for ten seconds, while its wearer
stood, walked, ran or played badminton. The recordings start at any point of a stride, so no
single moment tells the activity. Can the classifier find out by itself what does?

The 80 recordings are the set BasicMotions of the UEA archive (Bagnall et al., 2018,
arXiv:1811.00075), which comes with aeon. Four students made them.
"""

from importlib.resources import files

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import binomtest
from sklearn.linear_model import RidgeClassifierCV
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from torch_gmlm import tables
from torch_gmlm.estimator import GMLMClassifier

folder = files("aeon") / "datasets/data/BasicMotions"
parts = [tables.read_tensor(folder / f"BasicMotions_{part}.ts") for part in ("TRAIN", "TEST")]
x, y = np.concatenate([part.x for part in parts]), np.concatenate([part.y for part in parts])

# %%
# The classifier tries statistics of the series, such as their spectra and covariances, and keeps
# those that predict best on inner folds.

classifier = GMLMClassifier(progress=False).fit(x, y)
print({name: round(weight, 2) for name, weight in classifier.statistics_.items()})

# %%
# One baseline is ridge regression on the readings themselves. The other gets features that we
# chose by hand: the mean and the spread of each channel.

ridge = make_pipeline(StandardScaler(), RidgeClassifierCV(np.logspace(-3, 4, 15)))
methods = {
    "ridge on the readings": (ridge, x.reshape(len(x), -1)),
    "ridge on mean and spread": (ridge, np.hstack([x.mean(-1), x.std(-1)])),
    "GMLM on the readings": (classifier, x),
}
folds = StratifiedKFold(5, shuffle=True, random_state=0)

layout = [[activity, "scores"] for activity in np.unique(y)]
_, axes = plt.subplot_mosaic(layout, figsize=(9, 3.8), width_ratios=[3, 2], layout="constrained")
for activity, _ in layout:
    axes[activity].plot(np.arange(100) / 10, x[y == activity][0, :3].T, linewidth=1)
    axes[activity].set(ylabel=activity, ylim=(-32, 32), yticks=[])
    axes[activity].label_outer()
axes[layout[0][0]].set(title="The three accelerations of one recording")
axes[layout[-1][0]].set(xlabel="seconds")
for name, (method, inputs) in methods.items():
    right = int(np.sum(cross_val_predict(method, inputs, y, cv=folds) == y))
    print(f"{name}: {right} of {len(y)} right")
    label = name.replace(" on ", " on\n")
    axes["scores"].plot(binomtest(right, len(y)).proportion_ci(), [label, label], color="C0")
    axes["scores"].plot(right / len(y), label, "o", color="C0")
axes["scores"].margins(y=0.25)
axes["scores"].set(title="Five folds", xlabel="accuracy, with 95% intervals")
plt.show()

# %%
# The task is easy once the right features are known, and the GMLM finds such features unaided.
# The same four people are in every fold, so the scores say nothing of a new wearer.
