"""CPU time and peak memory of reading large studies, beside pandas' own reading of the files.

pandas only parses the numbers: it finds no header, joins nothing and checks nothing. Each reading
runs in a new process, whose time includes the imports.

    python benchmarks/benchmark_tables.py [--scale 0.1]
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from timing import processor

OURS = "from torch_gmlm import tables; x = tables.read_tensor('data', {}).x"
PANDAS = "import pathlib, numpy, pandas; x = {}"
ROLES = "sample='patient', modes='visit', response='outcome'"


def features(folder: Path, scale: float) -> tuple[str, str]:
    """20,000 features in rows and 1,000 specimens in columns, with all digits"""
    rng, tubes = np.random.default_rng(0), [f"T{k}" for k in range(1000)]
    with (folder / "data").open("w") as file:
        print("feature", *tubes, sep="\t", file=file)
        for k in range(int(20_000 * scale)):
            print(
                f"f{k}", "\t".join(map(repr, rng.gamma(2, size=1000).tolist())), sep="\t", file=file
            )
    rows = (f"{tube},P{k // 4},{k % 4},{k // 4 % 2}\n" for k, tube in enumerate(tubes))
    (folder / "tubes.csv").write_text("tube,patient,visit,outcome\n" + "".join(rows))
    return f"{ROLES}, metadata='tubes.csv'", "pandas.read_table('data', index_col=0).to_numpy().T"


def files(folder: Path, scale: float) -> tuple[str, str]:
    """a folder of 2,000 files of 100 × 50"""
    rng = np.random.default_rng(0)
    (folder / "data").mkdir()
    header = ",".join(["nm", *map(str, range(250, 500, 5))])
    for k in range(int(2000 * scale)):
        values = np.c_[np.arange(300, 500, 2), rng.gamma(2, size=(100, 50))]
        np.savetxt(folder / f"data/S{k}.csv", values, "%.6g", ",", header=header, comments="")
    read = "pandas.read_csv(path, index_col=0).to_numpy()"
    return "", f"numpy.stack([{read} for path in pathlib.Path('data').iterdir()])"


def long_table(folder: Path, scale: float) -> tuple[str, str]:
    """a long table of a million rows and five columns"""
    values = np.random.default_rng(0).gamma(2, size=(int(10**6 * scale), 2)).round(3).tolist()
    rows = (f"P{k // 10},{k % 10},{a},{b},{k // 10 % 2}\n" for k, (a, b) in enumerate(values))
    (folder / "data").write_text("patient,visit,a,b,outcome\n" + "".join(rows))
    pivot = "pivot(index='patient', columns='visit', values=['a', 'b'])"
    return ROLES, f"pandas.read_csv('data').{pivot}.to_numpy()"


def measure(code: str, folder: Path) -> tuple[float, float, float]:
    """CPU seconds, peak gigabytes, and the sum of what was read."""
    command = [sys.executable, "-c", f"{code}; print(x.sum())"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE) as process:
        assert process.stdout
        total, usage = float(process.stdout.read()), os.wait4(process.pid, 0)[2]
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9, total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="of the number of rows or files")
    scale = parser.parse_args().scale
    print(f"{processor()}, scale {scale}")
    studies: list[Callable[[Path, float], tuple[str, str]]] = [features, files, long_table]
    for write in studies:
        with tempfile.TemporaryDirectory() as name:
            options, peer = write(Path(name), scale)
            ours, theirs = (
                measure(c, Path(name)) for c in (OURS.format(options), PANDAS.format(peer))
            )
        assert np.isclose(ours[2], theirs[2], rtol=1e-12), "the readers disagree"
        print(write.__doc__)
        for reader, (seconds, memory, _) in (("read_tensor", ours), ("pandas", theirs)):
            print(f"    {reader:12}{seconds:6.1f} CPU seconds{memory:6.2f} GB", flush=True)


if __name__ == "__main__":
    main()
