"""Readers: from the files that users hold to scored positions, in pawns from White's side."""
