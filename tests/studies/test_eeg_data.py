import gzip
import tarfile

import numpy as np
import pytest

from torch_gmlm import InputError
from torch_gmlm.studies.eeg_data import load_eeg

RAMP = np.arange(256.0)[:, None] + [0, 1000]


def write_trial(folder, subject, number, condition, level):
    lines = [
        f"# {subject}.rd",
        "# 120 trials",
        "# 3.906 msecs uV",
        f"# {condition}, trial {number}",
    ]
    for channel, name in enumerate(["FP1", "CZ"] if level is not None else []):
        lines.append(f"# {name} chan {channel}")
        lines += [f"{number} {name} {t} {level + RAMP[t, channel]}" for t in range(256)]
    (folder / subject).mkdir(parents=True, exist_ok=True)
    path = folder / subject / f"{subject}.rd.{number:03d}.gz"
    path.write_bytes(gzip.compress("\n".join(lines).encode()))


@pytest.mark.parametrize("packed", [False, True])
def test_single_stimulus_trials_are_averaged_and_the_rest_counted(tmp_path, packed):
    folder = tmp_path / "trials"
    trials = [
        ("S1 obj ", 1),
        ("S1 obj ", 3),
        ("S2 match ", 9),
        ("S2 match err", 9),
        ("S1 obj ", None),
    ]
    for number, trial in enumerate(trials):
        write_trial(folder, "co2a0000001", number, *trial)
    write_trial(folder, "co3c0000002", 0, "S1 obj ", 7)
    if packed:
        (tmp_path / "packed").mkdir()
        for subject in folder.iterdir():
            with tarfile.open(tmp_path / "packed" / f"{subject.name}.tar.gz", "w:gz") as archive:
                archive.add(subject, subject.name)
    data = load_eeg(tmp_path / "packed" if packed else folder)
    assert np.array_equal(data.x, [RAMP + 2, RAMP + 7])
    assert (data.y.tolist(), data.channels) == ([1, 0], ["FP1", "CZ"])
    assert data.skipped == {"other condition": 1, "err": 1, "empty": 1}


def test_trials_as_uci_ships_them(real_data):
    data = load_eeg(real_data / "eeg/raw")
    control = np.loadtxt(real_data / "eeg/raw/co2c0000337.rd.000.gz", usecols=3)
    assert data.y.tolist() == [1, 0]
    assert np.array_equal(data.x[1], control.reshape(64, 256).T)
    assert data.skipped == {"other condition": 2}


def test_bad_data_is_explained(tmp_path):
    np.savez(tmp_path / "flat.npz", x=np.zeros((4, 6)), y=np.zeros(4))
    for name, message in [("", "no usable"), ("absent", "no such file"), ("flat.npz", "× time ×")]:
        with pytest.raises(InputError, match=message):
            load_eeg(tmp_path / name)
