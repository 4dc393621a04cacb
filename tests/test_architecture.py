import ast
import subprocess
import sys

import pytest

from tests.games import ROOT

LAYERS = [
    *("errors", "lazy", "files", "compiled", "archive", "checks", "multilinear", "manifolds"),
    *("bases", "ising", "families", "specification", "initialization", "model", "penalties"),
    *("fitting", "mixed", "training", "inference", "estimator", "chess", "studies", "cli"),
    *("__main__", "__init__"),
]


def test_imports_run_one_way():
    for path in (ROOT / "torch_gmlm").rglob("*.py"):
        layer = path.relative_to(ROOT / "torch_gmlm").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("torch_gmlm"):
                for name in node.module.split(".")[1:2] or [alias.name for alias in node.names]:
                    assert LAYERS.index(name) <= LAYERS.index(layer), f"{path} imports {name}"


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
