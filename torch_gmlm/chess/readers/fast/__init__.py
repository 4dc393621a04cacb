"""The compiled readers of PGN and of FENs. Whatever they are unsure of is left to python-chess.

numba's cache watches only the two scanners: after a change to the others, delete `__pycache__`.
"""
