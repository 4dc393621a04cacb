"""Tapered tables as JSON, CSV and C, each with what is needed to blend them."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from torch_gmlm._support.errors import InputError
from torch_gmlm.chess.positions.records import PIECE_NAMES
from torch_gmlm.chess.scoring.psqt import c_rows, centipawns
from torch_gmlm.chess.scoring.tapered import FULL_PHASE, PHASE_OF_PIECE, PHASES

FORMULA = (
    "phase = min(24, knights + bishops + 2 * rooks + 4 * queens), counting both sides",
    "score = (phase * middlegame + (24 - phase) * endgame) / 24",
)
_C_FUNCTION = f"""
static const int psqt_phase[6] = {{{", ".join(map(str, PHASE_OF_PIECE))}}};

/* Centipawns for White. board[square] is 0 if the square is empty, 1 to 6 for White's
 * pawn to king, and -1 to -6 for Black's. */
static inline int psqt_evaluate(const int board[64]) {{
    int middlegame = 0, endgame = 0, phase = 0;
    for (int square = 0; square < 64; square++) {{
        if (!board[square]) continue;
        int sign = board[square] > 0 ? 1 : -1;
        int piece = sign * board[square] - 1;
        int entry = sign > 0 ? square : square ^ 56;
        middlegame += sign * psqt_middlegame[piece][entry];
        endgame += sign * psqt_endgame[piece][entry];
        phase += psqt_phase[piece];
    }}
    if (phase > {FULL_PHASE}) phase = {FULL_PHASE};
    return (phase * middlegame + ({FULL_PHASE} - phase) * endgame) / {FULL_PHASE};
}}
"""


def as_json_fields(tables: np.ndarray) -> dict[str, Any]:
    """What `psqt.json` holds of them."""
    return dict(zip(PHASES, map(centipawns, tables), strict=True)) | {"blend": "; ".join(FORMULA)}


def as_csv(tables: np.ndarray) -> str:
    """In pawns. `phase` is what the piece adds to the position's phase."""
    middlegame, endgame = np.nan_to_num(tables)
    rows = [
        f"{PIECE_NAMES[piece]},{'abcdefgh'[file]}{rank + 1},"
        f"{value:.4f},{endgame[piece, rank, file]:.4f},{PHASE_OF_PIECE[piece]}"
        for (piece, rank, file), value in np.ndenumerate(middlegame)
    ]
    return "\n".join(["piece,square,middlegame,endgame,phase", *rows, ""])


def as_c(tables: np.ndarray) -> str:
    """The part of `psqt.h` that follows the single tables."""
    lines = [
        "",
        "/* Tapered tables, to use in place of those above. The unit and the squares are the same.",
        *(f" *   {line}" for line in FORMULA),
        " */",
    ]
    for phase, of_phase in zip(PHASES, tables, strict=True):
        lines.append(f"static const int psqt_{phase}[6][64] = {{")
        for name, table in centipawns(of_phase).items():
            lines += [f"  {{ /* {name} */", *(f"  {row}" for row in c_rows(table)), "  },"]
        lines += ["};", ""]
    return "\n".join(lines) + _C_FUNCTION


def read_tables(path: Path) -> np.ndarray | None:
    """The tapered tables of a `psqt.json`, or None if there is no such file or it has none."""
    try:
        content = json.loads(path.read_bytes()) if path.exists() else {}
        if PHASES[0] not in content:
            return None
        entries = [[content[phase][name] for name in PIECE_NAMES] for phase in PHASES]
        tables = np.array(entries, float).reshape(2, 6, 8, 8) / 100
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged: {error!r}") from None
    tables[:, 0, [0, 7]] = np.nan
    return tables
