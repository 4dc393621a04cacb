"""Small studies in which it is known what tells the classes apart."""

import numpy as np

from torch_gmlm.tables import LabelledTensor, Layout

ELECTRODES = ["Fz", "C3", "Cz", "C4"]
REGIONS = ["amygdala", "caudate", "cuneus", "insula", "pallidum", "putamen", "thalamus"]


def rhythm(n=60, length=64):
    """C3 oscillates at 10 Hz in one class, with a random phase."""
    rng, y, x = _noise(n, len(ELECTRODES), length)
    phases = rng.uniform(0, 2 * np.pi, (n, 1))
    x[:, 1] += 1.2 * y[:, None] * np.sin(2 * np.pi * 10 * np.arange(length) / length + phases)
    return _series(x, y, ELECTRODES)


def coupling(n=60, length=64, electrodes=ELECTRODES):
    """The second and the fourth electrode move together in one class. No variance differs."""
    _, y, x = _noise(n, len(electrodes), length)
    x[y == 1, 3] = 0.8 * x[y == 1, 1] + 0.6 * x[y == 1, 3]
    return _series(x, y, electrodes)


def bump(n=60, length=64):
    """Cz rises around 0.3 seconds in one class."""
    _, y, x = _noise(n, len(ELECTRODES), length)
    x[:, 2] += 2.5 * y[:, None] * np.exp(-(((np.arange(length) / length - 0.3) / 0.04) ** 2))
    return _series(x, y, ELECTRODES)


def network(n=60, regions=REGIONS):
    """The second and the sixth region are linked more strongly in one class."""
    _, y, x = _noise(n, len(regions), len(regions))
    x[:, 1, 5] += 4 * y
    return _labelled(x + x.transpose(0, 2, 1), y, ["region", "target"], [regions, regions])


def _noise(n, *shape):
    rng = np.random.default_rng(0)
    return rng, np.arange(n) % 2, rng.normal(size=(n, *shape))


def _series(x, y, electrodes):
    """One second of noise whose neighbouring steps are correlated."""
    seconds = [f"{step / x.shape[-1]:.4f}" for step in range(x.shape[-1])]
    x = x + 0.7 * np.roll(x, 1, -1)
    return _labelled(x, y, ["electrode", "second"], [electrodes, seconds])


def _labelled(x, y, modes, levels):
    labels = np.array(["rest", "task"], object)[y]
    return LabelledTensor(x, labels, list(map(str, range(len(x)))), Layout(modes, levels), "state")
