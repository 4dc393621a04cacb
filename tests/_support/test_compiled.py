import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

from tests.games import ROOT, sample_text
from torch_gmlm._support.compiled import kernel
from torch_gmlm.chess import prepare

SAMPLE_HALF_ON = """
import torch, torch_gmlm
zeros = torch.zeros(500, 4)
share = torch_gmlm.gibbs_sample(zeros, zeros, [zeros[:4]]).mean()
print(torch_gmlm.__file__, f"{share:.1f}")
"""


def python(*arguments, cwd=ROOT, **environment):
    command = [sys.executable, *arguments]
    result = subprocess.run(
        command, env=os.environ | environment, cwd=cwd, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result


def test_without_numba_all_works_and_says_so(tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('no LLVM')")
    sampled = python("-c", SAMPLE_HALF_ON, PYTHONPATH=str(tmp_path))
    assert sampled.stdout.split()[-1] == "0.5"
    assert "(no LLVM); taking the slow path" in sampled.stderr

    (games := tmp_path / "games.pgn").write_text(sample_text(200))
    read = python(
        "-m", "torch_gmlm", "prepare", games, "--out", tmp_path / "slow", NUMBA_DISABLE_JIT="1"
    )
    assert "taking the slow path" in read.stderr
    quick = prepare(games, tmp_path / "quick").path
    assert (tmp_path / "slow/manifest.json").read_text() == (quick / "manifest.json").read_text()


def test_an_install_with_nowhere_to_cache_works_and_says_so(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(ROOT / "torch_gmlm", tmp_path / "torch_gmlm", ignore=ignored)
    # Files in the folders' places stop root too, which permissions would not.
    (blocked := package / "ising/__pycache__").touch()
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    result = python("-c", SAMPLE_HALF_ON, cwd=tmp_path, **places)
    assert result.stdout.split() == [str(package / "__init__.py"), "0.5"]
    assert "no writable cache folder" in result.stderr


def test_kernels_compile_in_a_numba_without_its_private_option():
    script = """
import numba.core.cpu, numpy
del numba.core.cpu.CPUTargetOptions.__mro__[1]._nrt
from torch_gmlm._support.compiled import helper
first = helper(lambda values: values[0])
print(numba.njit(lambda values: first(values) + 1)(numpy.arange(3, 6)))
"""
    assert python("-c", script).stdout == "4\n"


def test_a_damaged_cache_file_is_replaced(tmp_path, monkeypatch):
    (source := tmp_path / "small.py").write_text("def twice(x):\n    return 2 * x\n")
    monkeypatch.syspath_prepend(tmp_path)
    twice = importlib.import_module(source.stem).twice
    assert kernel(twice)(1) == 2
    for pattern, kept in (("*.nbi", 0), ("*.nbc", 0), ("*.nbc", 50)):
        [file] = Path(kernel(twice).stats.cache_path).glob(pattern)
        file.write_bytes(file.read_bytes()[:kept])
        assert kernel(twice)(2) == 4
        assert (cached := kernel(twice))(3) == 6
        assert cached.stats.cache_hits


def test_a_change_to_a_helper_or_a_constant_compiles_the_kernel_again(tmp_path):
    (package := tmp_path / "copy_of_kernels").mkdir()
    imports = "from torch_gmlm._support.compiled import helper, kernel\n"
    files = {
        "__init__": "",
        "unrelated": "",
        "sizes": "SIZE = 2",
        "rules": imports + "from .sizes import SIZE\n@helper\ndef rule(x): return SIZE * x",
        "main": imports
        + "from copy_of_kernels import rules\n@kernel\ndef run(x): return rules.rule(x)",
    }
    script = "from copy_of_kernels.main import run; print(run(5), len(run.stats.cache_hits))"

    def result_and_hits(**changes):
        for name, source in changes.items():
            (package / f"{name}.py").write_text(source)
        return python("-B", "-c", script, PYTHONPATH=str(tmp_path)).stdout.split()

    assert result_and_hits(**files) == ["10", "0"]
    assert result_and_hits(unrelated="OTHER = 1") == ["10", "1"]
    assert result_and_hits(rules=files["rules"].replace("*", "+")) == ["7", "0"]
    assert result_and_hits(sizes="SIZE = 3") == ["8", "0"]
