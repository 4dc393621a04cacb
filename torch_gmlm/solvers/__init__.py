"""Numerical routines on plain tensors. They know no model, only its factors."""
