"""What every part needs, and users do not: errors, checks, files, text and numba."""
