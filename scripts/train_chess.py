"""Train the Ising GMLM on chess games: the same as `torch-gmlm train`."""

import sys

from torch_gmlm.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
