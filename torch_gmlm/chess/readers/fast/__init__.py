"""The compiled reader for ordinary PGN. Whatever it is unsure of is left to python-chess.

numba's cache watches only `scanner.py`: after a change to the others, delete `__pycache__`.
"""
