import pytest
import torch

from torch_gmlm import GMLM, fit, subspace_distance
from torch_gmlm.studies.settings import SETTINGS


def distances_in_1e(reduced_shape, basis):
    setting, model = SETTINGS["1e"], GMLM((5, 5), reduced_shape).double()
    x, y = setting.draw(5000, torch.Generator().manual_seed(0))
    fit(model, x, basis(y))
    found = model.reduction_matrix()
    return {name: float(subspace_distance(m, found)) for name, m in setting.targets().items()}


@pytest.mark.parametrize(("target", "rank"), [("B", 4), ("sufficient", 3)])
def test_a_2_by_2_fit_of_1e_shares_only_two_directions_with_the_truth(target, rank):
    floor = ((rank + 4 - 2 * 2) / (rank + 4)) ** 0.5
    assert floor <= distances_in_1e((2, 2), SETTINGS["1e"].basis)[target] < floor + 0.01


def test_a_3_by_1_fit_of_1e_has_no_such_floor():
    distances = distances_in_1e((3, 1), lambda y: torch.stack([y, y**2, y**3], 1)[..., None])
    assert distances["sufficient"] < 0.15
