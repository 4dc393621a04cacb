"""Reproduce the paper's timing figure; see docs/results.md."""

import sys

from torch_gmlm.cli import run
from torch_gmlm.cli.studies import timing_parser

if __name__ == "__main__":
    sys.exit(run(timing_parser()))
