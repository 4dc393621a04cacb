"""The coverage of nominal 95% intervals in the paper's settings 1a and 2a."""

import argparse

import numpy as np
import torch
from tqdm import trange

from torch_gmlm.studies.coverage import coverage


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, default=750)
    parser.add_argument("--repetitions", type=int, default=500)
    args = parser.parse_args()
    torch.set_num_threads(1)
    for name in ("1a", "2a"):
        rows = [coverage(name, args.n, seed) for seed in trange(args.repetitions, desc=name)]
        for label in rows[0]:
            shares = [row[label] for row in rows]
            error = np.std(shares) / np.sqrt(len(shares))
            print(f"{name}  {label:<20}{np.mean(shares):.1%} ± {error:.1%}")


if __name__ == "__main__":
    main()
