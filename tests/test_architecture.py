"""`make lint` checks that imports run one way; the order is in pyproject.toml."""

import subprocess
import sys

import pytest


def modules_after(code):
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules, file=sys.stderr)"
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return set(result.stderr.split())


@pytest.mark.parametrize("command", ["--help", "prepare {games} --out {out}", "export {store}"])
def test_commands_that_need_no_torch_do_not_load_it(command, games_file, small_store, tmp_path):
    arguments = command.format(games=games_file, out=tmp_path / "s", store=small_store).split()
    assert "torch" not in modules_after(
        f"from torch_gmlm.cli import main; sys.exit(main({arguments}))"
    )


def test_the_model_loads_nothing_that_it_does_not_need():
    loaded = modules_after("from torch_gmlm import GMLM, Trainer; GMLM((2, 3), (1, 1))")
    assert not loaded & {"chess", "numba", "scipy", "sklearn", "matplotlib", "pandas"}
