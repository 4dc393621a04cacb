"""A whole run: its config, its recipe, training and evaluation."""
