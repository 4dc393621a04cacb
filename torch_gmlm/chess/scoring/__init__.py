"""From a position's reduction to its score: the heads, the Scorer and piece-square tables."""
