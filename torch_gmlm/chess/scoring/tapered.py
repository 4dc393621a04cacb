"""Tapered tables: a middlegame and an endgame table, fitted to the expected score of the game.

They are one array of shape (2, 6, 8, 8), middlegame first, laid out as in `psqt`. A position's
value blends the two by the material that is left.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, optimize, sparse
from scipy.special import expit

from torch_gmlm.chess.data.selection import Sample
from torch_gmlm.chess.positions import records as rec
from torch_gmlm.chess.scoring import tapered_prior

PHASES = ("middlegame", "endgame")
PHASE_OF_PIECE = (0, 1, 1, 2, 4, 0)
FULL_PHASE = 24

_PHASE_OF_CODE = np.array([0, *PHASE_OF_PIECE, *PHASE_OF_PIECE], np.uint8)
_CHUNK = 2**14
_CURVATURE_POSITIONS = 30_000
_TYPICAL_SLOPE = 0.2  # of the logistic function, over the positions of a game
_TEMPO_RIDGE = 0.01


def middlegame_weight(squares: np.ndarray) -> np.ndarray:
    """From 1 with all the pieces on the board to 0 with only kings and pawns."""
    return np.minimum(_PHASE_OF_CODE[squares].sum(1), FULL_PHASE) / FULL_PHASE


def fit_tables(
    sample: Sample,
    expected: np.ndarray,
    *,
    scale: float = 2.5,
    smoothness: float = 1.0,
    move_weight: float = 10.0,
) -> np.ndarray:
    """Fit the tables so that the logistic function of value / `scale` is near `expected`.

    A bonus for the side to move is fitted beside them and dropped. Without it, the gain of a good
    move would be lost, since an engine's score already counts on that move.

    Args:
        sample: n positions, in the order of their games.
        expected: White's expected score in each, from 0 to 1, of shape (n,).
        scale: the lead in pawns that multiplies the odds of winning by e.
        smoothness: the weight of the prior.
        move_weight: the weight of the error in what a move changes, if it keeps the material.
            Whatever else makes a position good cancels in that change, so that a square is not
            credited with it. Pass 0 if `expected` is the game's result, which no move changes.

    Returns:
        The tables in pawns, of shape (2, 6, 8, 8). Pawns have NaN on ranks 1 and 8.
    """
    parts = [slice(at, at + _CHUNK) for at in range(0, len(expected), _CHUNK)]
    chunks = [_Chunk(sample.records[p], sample.games[p], expected[p], move_weight) for p in parts]
    precision = linalg.block_diag(smoothness * tapered_prior.precision(), _TEMPO_RIDGE)
    logits = _minimise(chunks, np.r_[tapered_prior.mean().ravel() / scale, 0], precision)
    tables = scale * logits[:-1].reshape(2, 6, 8, 8)
    tables[:, 0, [0, 7]] = np.nan
    return tables


class _Chunk:
    """Some positions' share of the loss. The parameters are both tables, and then the bonus."""

    def __init__(
        self, records: np.ndarray, games: np.ndarray, expected: np.ndarray, move_weight: float
    ) -> None:
        squares = rec.unpack(records)
        weight = middlegame_weight(squares)
        self.pieces, self.blend = _signed_pieces(squares), np.c_[weight, 1 - weight]
        self.turn = np.where(rec.has_flag(records, rec.BLACK_TO_MOVE), -1, 1).astype(np.int8)
        self.expected, self.move_weight = expected, move_weight
        self.moves = _plain_moves(records, games, squares)

    def loss(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        """The sum of squared errors, and its gradient."""
        by_phase = self.pieces @ parameters[:-1].reshape(2, -1).T
        predicted = expit((by_phase * self.blend).sum(1) + self.turn * parameters[-1])
        errors = predicted - self.expected
        changes = errors[self.moves + 1] - errors[self.moves]
        pull = errors.copy()
        pull[self.moves + 1] += self.move_weight * changes
        pull[self.moves] -= self.move_weight * changes
        slopes = 2 * pull * predicted * (1 - predicted)
        of_tables = self.pieces.T @ (slopes[:, None] * self.blend)
        return float(errors @ pull), np.r_[of_tables.T.ravel(), slopes @ self.turn]

    def curvature(self, stride: int) -> np.ndarray:
        """Roughly half the loss's Hessian, from one position in `stride`."""
        phases = [self.pieces * weight[:, None] for weight in self.blend.T]
        design = sparse.hstack([*phases, self.turn[:, None]], format="csr")
        rows, moves = design[::stride], self.moves[::stride]
        changes = design[moves + 1] - design[moves]
        products = rows.T @ rows + self.move_weight * (changes.T @ changes)
        return stride * _TYPICAL_SLOPE**2 * products.toarray()


def _signed_pieces(squares: np.ndarray) -> sparse.csr_array:
    """(n, 384): 1 at the entry of each White piece, and −1 at that of each Black one."""
    rows, places = (index.astype(np.int32) for index in np.nonzero(squares))
    black, kinds = np.divmod(squares[rows, places].astype(np.int32) - 1, 6)
    entries = (rows, 64 * kinds + (places ^ 56 * black))
    return sparse.csr_array(((1 - 2 * black).astype(np.int8), entries), (len(squares), 384))


def _plain_moves(records: np.ndarray, games: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """The positions from which one move, neither a capture nor a promotion, leads to the next."""
    is_next = (np.diff(games) == 0) & (np.diff(records["ply"].astype(int)) == 1)
    return np.flatnonzero(is_next & (np.diff(rec.material(squares)) == 0))


def _minimise(chunks: Sequence[_Chunk], mean: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """L-BFGS, in coordinates that even out the curvature, so that a few dozen steps suffice."""
    stride = 1 + _CHUNK * len(chunks) // _CURVATURE_POSITIONS
    root = linalg.cholesky(sum((chunk.curvature(stride) for chunk in chunks), precision))

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        offset = linalg.solve_triangular(root, point)
        pull = precision @ offset
        losses, gradients = zip(*(chunk.loss(mean + offset) for chunk in chunks), strict=True)
        gradient = linalg.solve_triangular(root, sum(gradients, 2 * pull), trans="T")
        return sum(losses, offset @ pull), gradient

    options = {"ftol": 1e-8, "maxiter": 100}
    result = optimize.minimize(objective, 0 * mean, jac=True, method="L-BFGS-B", options=options)
    return mean + linalg.solve_triangular(root, result.x)
