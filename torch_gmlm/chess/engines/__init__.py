"""A UCI engine as a source of scores: for `label`, and as the yardstick of `evaluate`.

`process` runs the program, `uci` talks to it, and `labelling` fills a store with its answers.
"""
