"""The checkpoints of a run: `checkpoints/step-N.pt`, of which the newest few are kept."""

import logging
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from torch_gmlm._support.archive import DamagedFileError, read_archive, write_archive
from torch_gmlm._support.errors import InputError
from torch_gmlm._support.files import PathLike, user_path

logger = logging.getLogger(__name__)

_NAME = re.compile(r"step-(\d+)\.pt")


class Checkpoints:
    def __init__(self, run_dir: Path, keep: int = 3) -> None:
        self.directory = run_dir / "checkpoints"
        self.keep = keep

    def paths(self) -> dict[int, Path]:
        """By step, oldest first."""
        matches = ((_NAME.fullmatch(path.name), path) for path in self.directory.glob("*.pt"))
        return dict(sorted((int(match[1]), path) for match, path in matches if match))

    def save(self, step: int, content: dict[str, Any]) -> Path:
        self.directory.mkdir(exist_ok=True)
        path = self.directory / f"step-{step:08d}.pt"
        write_archive(path, content)
        for old in list(self.paths().values())[: -self.keep]:
            old.unlink()
        return path

    def read_newest(self) -> dict[str, Any] | None:
        """The newest checkpoint that is intact, or None if none was ever written."""
        paths = self.paths()
        for path in reversed(paths.values()):
            try:
                return read_checkpoint(path)
            except DamagedFileError:
                logger.warning("%s is damaged; falling back to the checkpoint before it", path)
        if paths:
            raise InputError(f"every checkpoint in {self.directory} is damaged")
        return None

    def set_aside_after(self, step: int) -> None:
        """Keep later checkpoints, damaged or abandoned, but out of the way of the new ones."""
        for later, path in self.paths().items():
            if later > step:
                copies = len(list(self.directory.glob(f"{path.name}.unused*")))
                path.rename(path.with_name(f"{path.name}.unused{copies or ''}"))


def read_checkpoint(path: Path) -> dict[str, Any]:
    content = read_archive(path)
    if "optimizer" not in content:
        raise InputError(f"{path} is a model, not a checkpoint: it has no optimizer to resume")
    return content


def checkpoint_to_resume(run_dir: Path | None, resume: bool | PathLike) -> dict[str, Any] | None:
    """See `Trainer.run` for `resume`. None stands for a fresh start."""
    if run_dir and not resume:
        check_unused(run_dir)
    if not isinstance(resume, bool):
        return read_checkpoint(user_path(resume))
    if resume and not run_dir:
        raise InputError("resume=True needs a run_dir to look for checkpoints in")
    return Checkpoints(run_dir).read_newest() if run_dir else None


def check_unused(run_dir: Path, also: Iterable[str] = ()) -> None:
    """Refuse a directory that holds a run, or one of the files `also` that a run replaces."""
    for name in ("checkpoints", "metrics.jsonl", *also):
        if (run_dir / name).exists():
            raise InputError(
                f"{run_dir} already holds a run (it has {name}); continue it with --resume "
                "(resume=True in Python), or choose another directory"
            )
