"""JSON: one of the two forms of lichess, or else any table of objects."""

from collections.abc import Iterable, Iterator

from torch_gmlm._support.sources import Source
from torch_gmlm._support.text import whole_lines
from torch_gmlm.chess.readers.base import Rejected, TableOptions, Task
from torch_gmlm.chess.readers.json import lichess, text
from torch_gmlm.chess.readers.tabular.objects import Fields, read_objects


def read_if_json(
    source: Source, lines: list[str], blocks: Iterable[bytes], options: TableOptions
) -> tuple[str, Iterator[Task]] | None:
    """The name of the form, and the tasks. None if the first `lines` hold no object."""
    if not (first := [item for _, item in _objects(lines) if isinstance(item, dict) and item]):
        return None
    keys = {key for fields in first for key in fields}
    has_only_moves = "moves" in keys and not keys & {"fen", "pgn", "result", "Result", "outcome"}
    has_comments = any("{" in str(fields.get("moves", fields.get("pgn"))) for fields in first)
    is_from_api = has_only_moves or {"players", "moves"} <= keys
    if "analysis" in keys or (is_from_api and not has_comments):
        return "lichess-api", lichess.read_api_games(blocks, options)
    has_only_mates = "mate" in keys and keys <= {"fen", "mate", "depth", "line", "knodes"}
    if "fen" in keys and (keys & {"evals", "cp"} or has_only_mates) and options.response == "score":
        return "lichess-evaluations", lichess.read_evaluations(blocks, options)
    return read_objects(source, "json", _objects(whole_lines(blocks)), options)


def _objects(lines: Iterable[str]) -> Iterator[tuple[int, Fields]]:
    for number, line in text.numbered_lines(lines):
        try:
            yield number, text.json_object(line)
        except Rejected as rejected:
            yield number, rejected.with_traceback(None)
