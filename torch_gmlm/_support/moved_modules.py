"""Modules under the names that an earlier release gave them.

A pickle names the module of each class in it, and a program may import from any module. So an old
name must lead to the module that does its job today.
"""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_PACKAGE = "torch_gmlm."
# The folder of then, that of today, and the modules that kept their names.
_REFILED = (
    ("", "_support", "archive checks compiled errors files"),
    ("chess", "chess.positions", "boards encoding filter records"),
    ("chess", "chess.runs", "config config_file evaluation recipe results run"),
    ("chess", "chess.data", "dataset export preparation selection splits store"),
    ("chess", "chess.scoring", "engine features heads psqt scorer"),
    ("chess.readers", "chess.readers.pgn", "comments replay"),
    ("chess.readers", "chess.readers.tabular", "epd layout lines objects stockfish"),
    ("chess.readers", "chess.readers.conventions", "notes results sides units"),
    ("chess.readers", "_support", "sources text"),
    ("families", "solvers", "covariance flipflop normal_mle regression"),
    ("fitting", "solvers", "lbfgs shrinkage"),
    ("", "model", "initialization specification"),
)
MOVED = {
    "chess.pictures": "chess.report.pictures",
    "chess.readers.columns": "chess.readers.tabular.layout",
    "chess.readers.formats": "chess.readers",
    "chess.readers.game_table": "chess.readers.tabular.games",
    "chess.readers.json_text": "chess.readers.json.text",
    "chess.readers.lichess": "chess.readers.json.lichess",
    "chess.readers.pgn_syntax": "chess.readers.pgn.syntax",
    "chess.readers.syntax": "chess.readers.rows",
    "chess.readers.table": "chess.readers.tabular.delimited",
    "chess.tally": "chess.data.counts",
    "estimator.evaluation": "evaluation",
    "estimator.importance": "evaluation.importance",
    "families.paired_ising": "families.ising",
    "families.relaxed_normal": "families.normal",
    "families.starts": "solvers.initial_values",
    "fitting.outcome": "fitting.result",
    "fitting.space": "solvers.parameter_vector",
    "tables.layout": "tables.tensor",
    "training.team": "training.distributed",
} | {f"{a}.{name}".lstrip("."): f"{b}.{name}" for a, b, names in _REFILED for name in names.split()}


class _Redirect(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if _present_name(name) else None

    def exec_module(self, module: ModuleType) -> None:
        # The import system hands out whatever stands in sys.modules after this call.
        sys.modules[module.__name__] = importlib.import_module(_present_name(module.__name__))


def _present_name(name: str) -> str:
    """Empty unless `name` is a moved module, or lies in a moved package."""
    for old, new in MOVED.items() if name.startswith(_PACKAGE) else ():
        if f"{name}.".startswith(f"{_PACKAGE}{old}."):
            return name.replace(_PACKAGE + old, _PACKAGE + new, 1)
    return ""


def redirect_old_names() -> None:
    # First in line, or a moved package's modules would be found by path and loaded twice.
    sys.meta_path.insert(0, _Redirect())
