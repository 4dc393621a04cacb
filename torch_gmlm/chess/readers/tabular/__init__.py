"""Formats with a position or a game in each row.

`delimited`, `epd` and `stockfish` each say what one row of text means, and hand that to
`lines.read_lines`, which cuts the text into tasks. `objects` does the same for rows with named
fields, and `games` rewrites a table of games as PGN. `layout` finds the columns that matter.
"""
