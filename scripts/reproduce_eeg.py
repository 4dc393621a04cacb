"""Reproduce the paper's EEG study; see docs/results.md."""

import sys

from torch_gmlm.cli import run
from torch_gmlm.cli.studies import eeg_parser

if __name__ == "__main__":
    sys.exit(run(eeg_parser()))
