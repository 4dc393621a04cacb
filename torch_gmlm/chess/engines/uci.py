"""The UCI protocol, and Stockfish's `eval` command beside it.

python-chess's client knows no `eval`, and waits for each answer before it sends the next command.
"""

import re
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import chess

from torch_gmlm._support.files import PathLike
from torch_gmlm.chess.engines.process import Process
from torch_gmlm.chess.positions.boards import Score

PATIENCE = 20.0
"""The seconds for which an engine may owe an answer and show no sign of work."""

# Set where an engine has them. A second thread would make its scores differ from run to run.
_OPTIONS = {"Threads": "1", "OwnBook": "false", "UCI_AnalyseMode": "true"}
_LONGEST_PAUSE, _PAUSE_PER_ANSWER = 0.025, 5e-5
_SLOWEST_DEEPENING = 10  # the time that the next depth may take, over that of all before it
_MOST_PATIENCES_WITHOUT_INFO = 3
_LONGEST_NAME = 100

_NAME = re.compile(rb"^[ \t]*id[ \t]+name[ \t]+(\S.*)", re.MULTILINE)
# A pattern that begins with a rare letter is found several times faster.
_EVALUATION = re.compile(r"valuation:?[ \t]+(?:([+-]?\d{1,6}\.\d+) \(white side\)|none)")
_LAST_KINDS = ("Final", "Total")
_SCORE = re.compile(r" score (cp|mate) ([+-]?\d{1,9})\b")
_COUNT = re.compile(r" (depth|nodes|multipv) (\d{1,18})\b")


class Limit(NamedTuple):
    """Where a search stops."""

    kind: Literal["depth", "nodes"]
    amount: int

    def __str__(self) -> str:
        return f"{self.kind} {self.amount}"


class Engine:
    """A running engine, for one thread at a time. All its scores are in pawns for White."""

    def __init__(self, path: PathLike) -> None:
        self._process = Process(path)
        self._process.send("uci\n")
        self.name = Path(path).name
        """As the engine gives it, once it has."""

    def close(self) -> None:
        self._process.close()

    def set_up(self) -> None:
        """Wait until it has introduced itself, and set its options."""
        advice = "It must be a chess engine that speaks UCI"
        introduction = " ".join(self._until("uciok", "`uci`", advice)).lower()
        for name, value in _OPTIONS.items():
            if f"option name {name.lower()} type" in introduction:
                self._process.send(f"setoption name {name} value {value}\n")
        self._process.send("isready\n")
        self._until("readyok", "`isready`")

    def check_static(self, advice: str) -> None:
        """An engine ignores a command that it lacks, so `isready` marks the end of its answer."""
        self._process.send(f"position fen {chess.STARTING_FEN}\neval\nisready\n")
        answer = "\n".join(self._until("readyok", "`eval`", advice)).encode()
        if not any(kind in _LAST_KINDS for kind, _ in _evaluations(answer)):
            raise self._process.failure("prints no final evaluation for `eval`", advice)

    def evaluate(
        self, fens: Sequence[str], advice: str = "", *, then_quit: bool = False
    ) -> list[dict[str, float]]:
        """Each position's static evaluations by kind, such as NNUE. One in check has none."""
        process = self._process
        process.send("".join(f"position fen {fen}\neval\n" for fen in fens))
        if then_quit:
            process.send("quit\n")
            process.end_input()
        answers, answer = list[dict[str, float]](), dict[str, float]()
        deadline = time.monotonic() + PATIENCE
        while (owed := len(fens) - len(answers)) > 0:
            process.pause = min(_LONGEST_PAUSE, _PAUSE_PER_ANSWER * owed)
            if (text := process.receive(deadline)) is None:
                raise process.failure(self._unanswered(f"`eval` for {fens[-owed]}"), advice)
            if not answers:
                self._note_name(text)
            for kind, value in _evaluations(text):
                if value:
                    answer[kind] = float(value)
                if kind in _LAST_KINDS:
                    answers.append(answer)
                    answer = {}
            if len(fens) - len(answers) < owed:
                deadline = time.monotonic() + PATIENCE
        if owed:
            raise process.failure("printed more evaluations than it was asked for", advice)
        return answers

    def search(self, fen: str, limit: Limit) -> Score:
        """The score of a search that knows nothing of the searches before it."""
        board = chess.Board(fen)
        sign = 1 if board.turn == chess.WHITE else -1
        if not any(board.legal_moves):  # engines differ on these, and some crash
            return Score(-sign, is_mate=True) if board.is_check() else Score(0.0)
        self._process.send("ucinewgame\nisready\n")
        self._until("readyok", "`isready`")
        self._process.send(f"position fen {fen}\ngo {limit}\n")
        found = None
        for line in self._best_lines(fen, limit):
            found = _SCORE.search(line) or found
        if not found:
            raise self._process.failure(f"gave a move but no score for {fen}")
        if found[1] == "mate":
            # The side to move has a move, so an engine's "mate 0" is a rounded "mate 1".
            return Score(-sign if found[2].startswith("-") else sign, is_mate=True)
        return Score(sign * int(found[2]) / 100)

    def _best_lines(self, fen: str, limit: Limit) -> Iterator[str]:
        """The `info` on the best line, up to `bestmove`.

        A search may take any time, while it reports progress or answers `isready`. Not all engines
        listen during a search, so the time allowed for that answer grows with the time searched.
        """
        process, start = self._process, time.monotonic()
        deadline, searched, unanswered, reached = start + PATIENCE, 0.0, 0, dict[str, int]()
        is_over = False
        while not is_over or unanswered:
            if (text := process.receive(deadline)) is None:
                now = time.monotonic()
                never_began = not reached and now - start > _MOST_PATIENCES_WITHOUT_INFO * PATIENCE
                if unanswered or never_began or process.is_over:
                    raise process.failure(self._unanswered(f"`go {limit}` for {fen}", now - start))
                process.send("isready\n")
                deadline, unanswered = now + max(PATIENCE, _SLOWEST_DEEPENING * searched), 1
                continue
            now = time.monotonic()
            for line in _lines(text):
                is_over |= line.startswith("bestmove")
                if line == "readyok" and unanswered:
                    deadline, unanswered = now + PATIENCE, 0
                elif line.startswith("info ") and not is_over:
                    line = line.partition(" string ")[0]
                    counts = {name: int(count) for name, count in _COUNT.findall(line)}
                    if counts.pop("multipv", 1) == 1:
                        yield line
                    if more := {k: n for k, n in counts.items() if n > reached.get(k, -1)}:
                        reached, searched = reached | more, now - start
                        deadline = now + max(PATIENCE, unanswered * _SLOWEST_DEEPENING * searched)
            if (
                not is_over
                and searched > PATIENCE
                and reached.get(limit.kind, 0) > 2 * limit.amount
            ):
                raise process.failure(f"searches on past the limit of `go {limit}`")

    def _until(self, word: str, command: str, advice: str = "") -> list[str]:
        """The last few hundred lines before the one that is `word`."""
        lines, deadline = list[str](), time.monotonic() + PATIENCE
        while word not in lines:
            if (text := self._process.receive(deadline)) is None:
                raise self._process.failure(self._unanswered(command), advice)
            if word == "uciok":
                self._note_name(text)
            lines = lines[-500:] + _lines(text)
        return lines

    def _note_name(self, text: bytes) -> None:
        if found := _NAME.search(text):
            name = " ".join(found[1].decode(errors="replace").split())
            self.name = "".join(filter(str.isprintable, name))[:_LONGEST_NAME]

    def _unanswered(self, command: str, seconds: float | None = None) -> str:
        within = "" if self._process.is_over else f" within {seconds or PATIENCE:.0f} seconds"
        return f"did not answer {command}{within}"


def _lines(text: bytes) -> list[str]:
    return [" ".join(line.split()) for line in text.decode(errors="replace").splitlines()]


def _evaluations(text: bytes) -> Iterator[tuple[str, str | None]]:
    """The kind and the value of each line like `NNUE evaluation +0.19 (white side)`."""
    parts = _EVALUATION.split(text.decode("latin-1"))
    kinds = [part[part.rfind("\n") + 1 : -len(" e")] for part in parts[:-1:2]]
    return zip(kinds, parts[1::2], strict=True)
