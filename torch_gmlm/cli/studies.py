"""The command lines of `scripts/reproduce_*.py`. They need the `studies` extra."""

import argparse
from collections.abc import Callable
from pathlib import Path

from torch_gmlm._support.errors import InputError
from torch_gmlm._support.files import user_path, write_atomically
from torch_gmlm._support.pictures import png

try:
    from torch_gmlm.studies import eeg, figures, simulation, timing
except ModuleNotFoundError as error:
    raise SystemExit(f"the studies need {error.name}: pip install '.[studies]'") from None
from torch_gmlm.studies.eeg_data import CREDIT, load_eeg
from torch_gmlm.studies.runner import write_csv
from torch_gmlm.studies.settings import SETTINGS

_Command = Callable[[argparse.Namespace], None]


def _at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"must be at least {least}")
        return int(text)

    return whole_number


def _parser(command: _Command, quick: str, *, parallel: bool = True) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=command.__doc__)
    parser.set_defaults(command=command)
    parser.add_argument("--out", type=user_path, default=Path("results"), help="default: results")
    parser.add_argument("--quick", action="store_true", help=quick)
    if parallel:
        parser.add_argument("--workers", type=_at_least(1), help="processes (default: all cores)")
    return parser


def simulations_parser() -> argparse.ArgumentParser:
    parser = _parser(_simulations, "5 repetitions at two sizes")
    parser.add_argument("--settings", nargs="+", choices=SETTINGS, default=list(SETTINGS))
    parser.add_argument("--repetitions", type=_at_least(2), help="default: 100")
    parser.add_argument("--seed", type=_at_least(0), default=0)
    return parser


def _simulations(args: argparse.Namespace) -> None:
    """The paper's simulations. An interrupted run goes on."""
    sizes, repetitions = ((100, 750), 5) if args.quick else (simulation.SIZES, 100)
    names = sorted(set(args.settings))
    repetitions = args.repetitions or repetitions
    rows = simulation.simulate(args.out, names, sizes, repetitions, args.seed, args.workers)
    summary = simulation.summarise(rows)
    write_csv(args.out / "simulations.csv", rows)
    write_csv(args.out / "simulations_summary.csv", summary)
    for family in ("normal", "ising"):
        if part := [row for row in summary if SETTINGS[row["setting"]].family == family]:
            figure = figures.simulation_figure(part)
            write_atomically(args.out / f"simulations_{family}.png", png(figure))
            print(simulation.summary_table(part))
    unfinished = [row for row in rows if not row["converged"] and row["target"] == "B"]
    counts = {label: sum(row["method"] == label for row in unfinished) for label in simulation.OURS}
    print(f"fits that stopped at their limit of iterations: {counts}")
    print(f"tables and figures: {args.out}")


def eeg_parser() -> argparse.ArgumentParser:
    parser = _parser(_eeg, "pre-screened to 3 × 4 only")
    parser.add_argument("data", type=user_path, help="an .npz, or the UCI archive or its folder")
    parser.add_argument("--methods", nargs="+", choices=eeg.METHODS, default=eeg.METHODS)
    return parser


def _eeg(args: argparse.Namespace) -> None:
    """The paper's EEG table. An interrupted run goes on."""
    data = load_eeg(args.data)
    screens = eeg.SCREENS[:1] if args.quick else eeg.SCREENS
    rows = eeg.cross_validate(data, args.out, args.methods, screens, args.workers)
    if not rows:
        raise InputError(f"{args.data} is smaller than 3 × 4; leave out --quick")
    summary = [{name: value for name, value in row.items() if name != "scores"} for row in rows]
    write_csv(args.out / "eeg.csv", summary)
    loadings = figures.loadings_figure(eeg.fitted_gmlm(data.x, data.y), data)
    write_atomically(args.out / "eeg_roc.png", png(figures.roc_figure(rows, data.y)))
    write_atomically(args.out / "eeg_loadings.png", png(loadings))
    print(f"Leave-one-out AUC (standard deviation), {len(data.y)} subjects\n")
    print(f"{eeg.auc_table(rows)}\n{CREDIT}\ntables and figures: {args.out}")


def timing_parser() -> argparse.ArgumentParser:
    return _parser(_timing, "fewer sizes", parallel=False)


def _timing(args: argparse.Namespace) -> None:
    """Exact against Monte Carlo second moments."""
    rows = timing.time_moments(*((timing.SITES[1:12:3], 4) if args.quick else (timing.SITES, 15)))
    args.out.mkdir(parents=True, exist_ok=True)
    write_csv(args.out / "timing.csv", rows)
    write_atomically(args.out / "timing.png", png(figures.timing_figure(rows)))
    print(f"table and figure: {args.out}")
