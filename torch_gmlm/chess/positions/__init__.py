"""A position as a board, as a 32-byte record and as planes; and which positions count."""
