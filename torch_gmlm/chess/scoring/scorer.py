"""A trained model with its heads: what a run's `model.pt` holds."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import chess
import numpy as np
import torch
from torch import Tensor

from torch_gmlm._support.archive import read_archive, write_archive
from torch_gmlm._support.errors import InputError, check_choice
from torch_gmlm._support.files import PathLike, user_path
from torch_gmlm.chess.positions import records as rec
from torch_gmlm.chess.positions.boards import squares_of
from torch_gmlm.chess.positions.encoding import Positions, as_boards
from torch_gmlm.chess.positions.filter import PositionFilter
from torch_gmlm.chess.scoring import features
from torch_gmlm.chess.scoring.features import ScoredBoards
from torch_gmlm.chess.scoring.heads import HEADS, Examples, Head
from torch_gmlm.chess.scoring.heads.mlp import MOST_STEPS, MlpHead
from torch_gmlm.chess.scoring.module import ScorerModule
from torch_gmlm.chess.scoring.responses import RESPONSES
from torch_gmlm.model import GMLM

_CHUNK = 2**15


@dataclass
class Scorer:
    """Scores chess positions in pawns from White's side. `Scorer.load` opens a finished run's.

    The model reduces a position to a few numbers, and a head, which is a regression, turns these
    into the score. A position with Black to move has its colours swapped, is scored, and has its
    score negated.

    Attributes:
        model: the trained `GMLM`.
        heads: the regressions on the model's reduction, by name: "linear", "gam" or "mlp".
        baselines: the same kinds of regression on the 12 piece counts, for comparison.
        default_head: the name of the head that is used unless another is asked for.
        evaluation_filter: the `PositionFilter` of the positions that the run is evaluated on.
        first_stage: if the model was refined in a second stage, the model before that, or else
            None. The head "linear" reads its reduction, and so stays linear in the board.
        stages: for a refined model, regressions of the default kind on what came before it, by
            name: "moments", which need no training, and "first_stage".
        response: what it was trained on, "score" or "result". From results, a pawn is defined so
            that White's expected result is the logistic function of the score over 2.5.

    See also:
        `encode` makes the planes that the model takes. `prepare` and `label` make the stores that a
        run trains on.

    References:
        Kapla and Bura (2025). Generalized multi-linear models for sufficient dimension reduction on
        tensor valued predictors. arXiv:2502.20216.
    """

    model: GMLM
    heads: dict[str, Head]
    baselines: dict[str, Head]
    default_head: str
    evaluation_filter: PositionFilter
    first_stage: GMLM | None = None
    stages: dict[str, Head] | None = None
    response: str = "score"

    @classmethod
    def fit(
        cls,
        model: GMLM,
        train: ScoredBoards,
        validation: ScoredBoards,
        names: Sequence[str],
        evaluation_filter: PositionFilter,
        seed: int,
        first_stage: GMLM | None = None,
        max_steps: int = MOST_STEPS,
        response: str = "score",
        trained: dict[str, Head] | None = None,
    ) -> Self:
        """Fit heads and baselines for a model that is already trained.

        Args:
            model: the trained `GMLM`, which is not changed.
            train: the boards and scores to fit them to.
            validation: held-out boards and scores. The head with the least squared error on them
                becomes the default.
            names: the kinds of head to fit, from "linear", "gam" and "mlp".
            evaluation_filter: the filter to record for later evaluations. It is not applied here.
            seed: the seed of the heads whose fit is random.
            first_stage: the model that `model` was refined from. By default there is none.
            max_steps: the limit on the training steps of each "mlp".
            response: "score" (the default), or "result" if the boards come with results of 1, 0 or
                −1, to which the heads are then fitted by cross-entropy.
            trained: heads that are already fitted to the model's reduction, by name. They are
                taken as they are. By default all heads are fitted here.

        Returns:
            The new scorer.
        """

        def fit_heads(of_board: features.Features, kinds: Sequence[str]) -> dict[str, Head]:
            examples, held = train.examples(of_board), validation.examples(of_board)
            return {
                kind: _fitted(kind, examples, held, seed, max_steps, response) for kind in kinds
            }

        heads = dict(trained or {})
        unfitted = [name for name in names if name not in heads]
        for source, kinds in itertools.groupby(unfitted, lambda n: _read_by(n, model, first_stage)):
            heads |= fit_heads(features.reduction(source), list(kinds))
        heads = {name: heads[name] for name in names}
        baselines = fit_heads(features.piece_counts, names)
        scorer = cls(
            model, heads, baselines, names[0], evaluation_filter, first_stage, response=response
        )
        loss = RESPONSES[response].loss
        boards = validation.squares, np.zeros(len(validation.squares), bool)
        scorer.default_head = best = min(
            names,
            key=lambda name: float(loss(scorer.predict_squares(*boards, name), validation.scores)),
        )
        if first_stage:
            earlier = _earlier_stages(first_stage)
            scorer.stages = {name: fit_heads(earlier[name], [best])[best] for name in earlier}
        return scorer

    def predict(self, positions: Positions, head: str | None = None) -> Tensor:
        """Score positions.

        Args:
            positions: a FEN or a python-chess board, or an iterable of n of them.
            head: the name of one of `heads`. The default is `default_head`.

        Returns:
            The scores in pawns from White's side, of shape (n,), where n is 1 for a single
            position.
        """
        return self.predict_squares(*squares_and_turns(positions), head)

    def predict_squares(
        self,
        squares: np.ndarray,
        black: np.ndarray,
        head: str | None = None,
        baseline: bool = False,
    ) -> Tensor:
        """Score positions that are given as arrays of piece codes.

        Args:
            squares: integers of shape (n, 64), from a1, b1, … to h8. An empty square is 0, White's
                pawn to king are 1 to 6, and Black's are 7 to 12.
            black: booleans of shape (n,) that are true where Black is to move.
            head: the name of one of `heads`. The default is `default_head`.
            baseline: whether to use the regression of that name on the piece counts. By default the
                model's reduction is used.

        Returns:
            The scores in pawns from White's side, of shape (n,).
        """
        head = head or self.default_head
        check_choice("head", head, self.heads)
        if not len(squares):
            return torch.empty(0)
        heads = self.baselines if baseline else self.heads
        of_board = features.piece_counts if baseline else features.reduction(self._source(head))
        return _predictions(heads[head], of_board, squares, black)

    def predict_records(self, records: np.ndarray, head: str, baseline: bool = False) -> Tensor:
        """Score positions that come from a store.

        Args:
            records: positions as a store holds them, in a structured array of shape (n,).
            head: the name of one of `heads`.
            baseline: whether to use the regression of that name on the piece counts. By default the
                model's reduction is used.

        Returns:
            The scores in pawns from White's side, of shape (n,).
        """
        black = rec.has_flag(records, rec.BLACK_TO_MOVE)
        return self.predict_squares(rec.unpack(records), black, head, baseline)

    @torch.no_grad()
    def linear_form(self) -> tuple[np.ndarray, float]:
        """Write the head "linear", which the scorer must have, as a function of the planes.

        Returns:
            A weight for each plane and square, of shape (12, 8, 8), and a constant. With White to
            move, the score is the constant plus the weights of the pieces on the board.
        """
        state = self.heads["linear"].state
        matrix = self._source("linear").reduction_matrix()
        weights = matrix.cpu().double() @ state["weights"]
        constant = state["bias"] - weights @ self.model.x_mean.to(weights).flatten()
        return weights.reshape(12, 8, 8).numpy(), float(constant)

    def as_module(self, head: str | None = None) -> torch.nn.Module:
        """Copy the model and one head into a float32 module, which can be exported to ONNX.

        Args:
            head: the name of one of `heads`. The default is `default_head`.

        Returns:
            A module that takes the planes from `encode`, and booleans of shape (n,) that are true
            where Black is to move. It gives the scores of `predict`.
        """
        head = head or self.default_head
        check_choice("head", head, self.heads)
        return ScorerModule(self._source(head), self.heads[head])

    def save(self, path: Path) -> None:
        """Write the model, the heads and the filter to a file that holds no code.

        Args:
            path: the file to write, as a `Path`. An existing one is replaced atomically.
        """
        content: dict[str, Any] = {
            "heads": {name: head.state for name, head in self.heads.items()},
            "baselines": {name: head.state for name, head in self.baselines.items()},
            "default_head": self.default_head,
            "evaluation_filter": self.evaluation_filter.to_json(),
            "response": self.response,
        }
        if self.first_stage and self.stages:
            content["first_stage"] = self.first_stage.to_data()
            content["stages"] = {name: head.state for name, head in self.stages.items()}
        write_archive(path, self.model.to_data() | content)

    @classmethod
    def load(cls, run: PathLike) -> Self:
        """Read the scorer of a finished run.

        Args:
            run: the run's directory, its `model.pt`, or a file from `save`.

        Returns:
            The scorer, on the CPU.
        """
        run = user_path(run)
        path = run / "model.pt" if run.is_dir() else run
        if not path.exists():
            unfinished = (run / "checkpoints").is_dir()
            why = "it is unfinished; continue it with --resume" if unfinished else "no such file"
            raise InputError(f"{run} is not a finished run: {path}: {why}")
        content = read_archive(path)
        if "heads" not in content:
            raise InputError(f"{path} has no heads; give a finished run or its model.pt")
        heads, baselines = (
            {name: HEADS[name](state) for name, state in content[key].items()}
            for key in ("heads", "baselines")
        )
        keep = PositionFilter.from_json(content["evaluation_filter"])
        scorer = cls(GMLM.from_data(content), heads, baselines, content["default_head"], keep)
        scorer.response = content.get("response", "score")
        if "first_stage" in content:
            scorer.first_stage, kind = GMLM.from_data(content["first_stage"]), scorer.default_head
            scorer.stages = {name: HEADS[kind](state) for name, state in content["stages"].items()}
        return scorer

    def _source(self, head: str) -> GMLM:
        return _read_by(head, self.model, self.first_stage)


def _read_by(head: str, model: GMLM, first_stage: GMLM | None) -> GMLM:
    return first_stage if head == "linear" and first_stage else model


def _fitted(
    kind: str, train: Examples, held: Examples, seed: int, max_steps: int, response: str
) -> Head:
    if kind == "mlp":
        return MlpHead.fit(train, held, seed, max_steps, response)
    if response == "score":
        return HEADS[kind].fit(train, held)
    # A round of the splines costs as much as many of the line, which takes them most of the way.
    line = HEADS["linear"].fit_to_results(train, held)
    return line if kind == "linear" else HEADS[kind].fit_to_results(train, held, line, rounds=2)


def earlier_predictions(scorer: Scorer, records: np.ndarray) -> dict[str, Tensor]:
    """Those of the default kind of head on each stage before the second, in order."""
    assert scorer.first_stage
    assert scorer.stages
    boards = rec.unpack(records), rec.has_flag(records, rec.BLACK_TO_MOVE)
    earlier = _earlier_stages(scorer.first_stage)
    return {name: _predictions(scorer.stages[name], earlier[name], *boards) for name in earlier}


def _earlier_stages(first_stage: GMLM) -> dict[str, features.Features]:
    return {"moments": features.moments, "first_stage": features.reduction(first_stage)}


def _predictions(
    head: Head, of_board: features.Features, squares: np.ndarray, black: np.ndarray
) -> Tensor:
    squares, signs = rec.as_white_to_move(squares, black)
    chunks = np.array_split(squares, 1 + len(squares) // _CHUNK)
    return torch.from_numpy(signs) * torch.cat([head(of_board(chunk)) for chunk in chunks])


def squares_and_turns(positions: Positions) -> tuple[np.ndarray, np.ndarray]:
    """The boards' squares, and whether Black is to move."""
    boards = as_boards(positions)
    black = [getattr(board, "turn", chess.WHITE) == chess.BLACK for board in boards]
    return squares_of(boards), np.array(black, bool)
