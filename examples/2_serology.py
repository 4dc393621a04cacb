"""
Serology: from a table to a report
==================================

Do a patient's antibodies tell how severe their COVID-19 is, and which antibodies do? Each of 438
blood samples was measured for 6 antigens and 11 receptors. The command ``fit`` reads such a table,
and compares the GMLM with its baselines on the same folds.

The data come with tensorly. They are from Zohar et al. (2020, Cell 183, 1508–1519), as arranged by
Tan et al. (2021, Molecular Systems Biology 17, e10243).
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from tensorly.datasets import load_covid19_serology

from torch_gmlm import plots
from torch_gmlm.estimator import GMLMClassifier

# %%
# We first write the data as a laboratory would, with a column for each antigen and receptor. The
# patients who were severely ill or died make one class, and all others the second.

serology = load_covid19_serology()
status, antigens, receptors = serology.ticks
columns = [f"{antigen}_{receptor}" for antigen in antigens for receptor in receptors]
table = pd.DataFrame(serology.tensor.reshape(len(status), -1), columns=columns)
table["course"] = ["severe" if each in ("Severe", "Deceased") else "other" for each in status]
folder = Path(tempfile.mkdtemp())
table.to_csv(folder / "serology.csv", index=False)
print(table.iloc[:3, [0, 1, 2, 11, -1]].round(2))

# %%
# The command splits the columns' names into the two modes. In a shell, it begins with
# ``torch-gmlm``.

command = "fit serology.csv --modes antigen,receptor --response course --out result"
program = [sys.executable, "-m", "torch_gmlm"]
print(subprocess.check_output(program + command.split(), cwd=folder, encoding="utf-8"))

# %%
# It has written ``report.html``, the scores and the fitted classifier, which we draw here.
#
# The table does not say which samples come from one patient. If several do, they fall into
# different folds, and all scores are higher than they would be for new patients. With such a
# column, add ``--groups patient``.

found = json.loads((folder / "result/evaluation.json").read_text(encoding="utf-8"))
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), width_ratios=[3, 2], layout="constrained")
plots.slope(GMLMClassifier.load(folder / "result/model.pt"), statistic="raw", ax=left)
for name, baseline in found["baselines"].items():
    right.plot(baseline["interval"], [name, name], color="C0")
    right.plot(baseline["lead"], name, "o", color="C0")
right.axvline(0, color="grey", linewidth=1)
right.margins(y=0.3)
right.set(title="The GMLM's lead over", xlabel=f"{found['metric']}, with 95% intervals")
plt.show()
