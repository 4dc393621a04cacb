"""A trained model with its heads: what a run's `model.pt` holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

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
from torch_gmlm.chess.scoring.heads import HEADS, Head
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
    """

    model: GMLM
    heads: dict[str, Head]
    baselines: dict[str, Head]
    default_head: str
    evaluation_filter: PositionFilter

    @classmethod
    def fit(
        cls,
        model: GMLM,
        train: ScoredBoards,
        validation: ScoredBoards,
        names: Sequence[str],
        evaluation_filter: PositionFilter,
        seed: int,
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

        Returns:
            The new scorer.
        """

        def fit_heads(of_board: features.Features) -> tuple[dict[str, Head], str]:
            examples, held = train.examples(of_board), validation.examples(of_board)
            heads = {name: HEADS[name].fit(examples, held, seed) for name in names}
            return heads, min(heads, key=lambda n: float(heads[n](held.features).dist(held.scores)))

        heads, best = fit_heads(features.reduction(model))
        return cls(model, heads, fit_heads(features.piece_counts)[0], best, evaluation_filter)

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
        squares, signs = rec.as_white_to_move(squares, black)
        heads = self.baselines if baseline else self.heads
        of_board = features.piece_counts if baseline else features.reduction(self.model)
        chunks = np.array_split(squares, 1 + len(squares) // _CHUNK)
        return torch.from_numpy(signs) * torch.cat([heads[head](of_board(c)) for c in chunks])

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
        weights = self.model.reduction_matrix().to("cpu", torch.float64) @ state["weights"]
        constant = state["bias"] - weights @ self.model.x_mean.to(weights).flatten()
        return weights.reshape(12, 8, 8).numpy(), float(constant)

    def save(self, path: Path) -> None:
        """Write the model, the heads and the filter to a file that holds no code.

        Args:
            path: the file to write, as a `Path`. An existing one is replaced atomically.
        """
        content = {
            "heads": {name: head.state for name, head in self.heads.items()},
            "baselines": {name: head.state for name, head in self.baselines.items()},
            "default_head": self.default_head,
            "evaluation_filter": self.evaluation_filter.to_json(),
        }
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
        return cls(GMLM.from_data(content), heads, baselines, content["default_head"], keep)


def squares_and_turns(positions: Positions) -> tuple[np.ndarray, np.ndarray]:
    """The boards' squares, and whether Black is to move."""
    boards = as_boards(positions)
    black = [getattr(board, "turn", chess.WHITE) == chess.BLACK for board in boards]
    return squares_of(boards), np.array(black, bool)
