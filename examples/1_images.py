"""
Images: how many labels are enough?
===================================

A GMLM has parameters for each row and each column of an image, and not for each pair of pixels.
Does that help when labelled images are few? The baseline is a support vector machine (SVM) with
a Gaussian kernel, tuned on inner folds.

The 8 × 8 handwritten digits come with scikit-learn. E. Alpaydin and C. Kaynak collected them.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import sem
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.svm import SVC

from torch_gmlm import plots
from torch_gmlm.estimator import GMLMClassifier

digits = load_digits()
x, test_x, y, test_y = train_test_split(
    digits.images / 16, digits.target, test_size=1000, stratify=digits.target, random_state=0
)

# %%
# Both methods learn from the same four draws of images, and are tested on the same 1,000 others.
# The GMLM takes the images as they are, and the SVM takes them flattened.

sizes = [50, 100, 200, 400]
ours, theirs = np.empty((2, len(sizes), 4))
for row, draw in np.ndindex(ours.shape):
    few_x, _, few_y, _ = train_test_split(
        x, y, train_size=sizes[row], stratify=y, random_state=draw
    )
    classifier = GMLMClassifier(progress=False).fit(few_x, few_y)
    ours[row, draw] = classifier.score(test_x, test_y)
    svm = GridSearchCV(SVC(), {"C": [1, 10, 100], "gamma": [0.01, 0.03, 0.1, 0.3]}, cv=4)
    theirs[row, draw] = svm.fit(few_x.reshape(-1, 64), few_y).score(test_x.reshape(-1, 64), test_y)
for size, lead in zip(sizes, ours - theirs, strict=True):
    print(f"{size:3} images: the GMLM's lead is {lead.mean():+.3f} ± {sem(lead):.3f}")

# %%
# The ± and the bars below are standard errors over the draws. On the right, the last classifier has
# reduced each test image to its first two components.

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for name, scores in {"GMLM": ours, "tuned SVM": theirs}.items():
    left.errorbar(sizes, scores.mean(1), sem(scores, 1), marker="o", capsize=3, label=name)
left.set(xlabel="labelled images", ylabel="accuracy", xticks=sizes)
left.legend()
plots.components(classifier, test_x, test_y, ax=right)
plt.show()

# %%
# On images as small as these, the two methods are about level at every size.
