"""Reproduce the paper's simulations; see docs/results.md."""

import sys

from torch_gmlm.cli import run
from torch_gmlm.cli.studies import simulations_parser

if __name__ == "__main__":
    sys.exit(run(simulations_parser()))
