"""The recipe for DistributedDataParallel, in two real processes on the loopback address."""

import re
import subprocess

import torch
from torch.testing import assert_close

from tests.games import ROOT
from tests.training.test_distributed import LOOPBACK, TORCHRUN

AS_A_LAYER_TOO = """
first = GMLM((4, 5), (1, 1), covariance_rank=1).as_layer()
network = DistributedDataParallel(torch.nn.Sequential(first, torch.nn.Linear(1, 1)))
for step in range(2):  # unused parameters would fail the second
    network(x[share]).square().mean().backward()
results = model.state_dict() | {"layer": first.betas[0].grad}
torch.save(results, f"{__file__}.{dist.get_rank()}")
"""


def test_the_recipe_matches_one_process_with_the_whole_batch(tmp_path):
    page = (ROOT / "docs/recipes.md").read_text(encoding="utf-8")
    [recipe] = re.findall(r"```python\n(import torch\n.*?)dist.destroy", page, re.DOTALL)
    (script := tmp_path / "script.py").write_text(f"{recipe}{AS_A_LAYER_TOO}dist.barrier()")
    subprocess.run([*TORCHRUN, script], env=LOOPBACK, check=True, timeout=200)
    first, second = (torch.load(f"{script}.{rank}") for rank in (0, 1))
    assert_close(first, second, rtol=0, atol=0)

    alone = re.sub(r"dist.init.*|DistributedDataParallel(?=\()", "", recipe)
    exec(re.sub(r"share = .*", "share = slice(None)", alone), names := {})
    del first["layer"]
    assert_close(first, dict(names["model"].state_dict()))
