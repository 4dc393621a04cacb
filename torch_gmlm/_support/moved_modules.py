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
MOVED = {
    "archive": "_support.archive",
    "checks": "_support.checks",
    "chess.boards": "chess.positions.boards",
    "chess.config": "chess.runs.config",
    "chess.config_file": "chess.runs.config_file",
    "chess.dataset": "chess.data.dataset",
    "chess.encoding": "chess.positions.encoding",
    "chess.engine": "chess.scoring.engine",
    "chess.evaluation": "chess.runs.evaluation",
    "chess.export": "chess.data.export",
    "chess.features": "chess.scoring.features",
    "chess.filter": "chess.positions.filter",
    "chess.heads": "chess.scoring.heads",
    "chess.pictures": "chess.report.pictures",
    "chess.preparation": "chess.data.preparation",
    "chess.psqt": "chess.scoring.psqt",
    "chess.readers.columns": "chess.readers.tabular.layout",
    "chess.readers.comments": "chess.readers.pgn.comments",
    "chess.readers.epd": "chess.readers.tabular.epd",
    "chess.readers.formats": "chess.readers",
    "chess.readers.game_table": "chess.readers.tabular.games",
    "chess.readers.json_text": "chess.readers.json.text",
    "chess.readers.layout": "chess.readers.tabular.layout",
    "chess.readers.lichess": "chess.readers.json.lichess",
    "chess.readers.lines": "chess.readers.tabular.lines",
    "chess.readers.notes": "chess.readers.conventions.notes",
    "chess.readers.objects": "chess.readers.tabular.objects",
    "chess.readers.pgn_syntax": "chess.readers.pgn.syntax",
    "chess.readers.replay": "chess.readers.pgn.replay",
    "chess.readers.results": "chess.readers.conventions.results",
    "chess.readers.sides": "chess.readers.conventions.sides",
    "chess.readers.sources": "_support.sources",
    "chess.readers.stockfish": "chess.readers.tabular.stockfish",
    "chess.readers.syntax": "chess.readers.rows",
    "chess.readers.table": "chess.readers.tabular.delimited",
    "chess.readers.text": "_support.text",
    "chess.readers.units": "chess.readers.conventions.units",
    "chess.recipe": "chess.runs.recipe",
    "chess.records": "chess.positions.records",
    "chess.results": "chess.runs.results",
    "chess.run": "chess.runs.run",
    "chess.scorer": "chess.scoring.scorer",
    "chess.selection": "chess.data.selection",
    "chess.splits": "chess.data.splits",
    "chess.store": "chess.data.store",
    "chess.tally": "chess.data.counts",
    "compiled": "_support.compiled",
    "errors": "_support.errors",
    "families.covariance": "solvers.covariance",
    "families.flipflop": "solvers.flipflop",
    "families.normal_mle": "solvers.normal_mle",
    "families.paired_ising": "families.ising",
    "families.regression": "solvers.regression",
    "families.relaxed_normal": "families.normal",
    "families.starts": "solvers.initial_values",
    "files": "_support.files",
    "fitting.lbfgs": "solvers.lbfgs",
    "fitting.outcome": "fitting.result",
    "fitting.shrinkage": "solvers.shrinkage",
    "fitting.space": "solvers.parameter_vector",
    "initialization": "model.initialization",
    "specification": "model.specification",
    "tables.layout": "tables.tensor",
    "training.team": "training.distributed",
}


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
