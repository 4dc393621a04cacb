"""An engine's process, whose pipes never block the caller for longer than it allows."""

import contextlib
import os
import queue
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import IO

from torch_gmlm._support.files import PathLike, user_path
from torch_gmlm.chess.data.preparation import EngineError

_PIPE_BYTES = 2**20
_CHUNKS_HELD = 16
_BYTES_REMEMBERED, _LINES_QUOTED, _CHARACTERS_QUOTED = 4096, 6, 160
_SECONDS_TO_EXIT = 1.0


class Process:
    """One thread writes and another reads, so that neither side waits on a full pipe."""

    def __init__(self, path: PathLike) -> None:
        self.path = os.fspath(path)
        try:
            # In a session of its own, it can be ended together with whatever it starts.
            self._child = subprocess.Popen(
                [find_program(self.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        except OSError as error:
            raise EngineError(f"the engine {path} cannot be started: {error.strerror}") from None
        self.pause = 0.0
        """Seconds to let output gather between reads. Waking for every answer costs much time."""
        self._commands = queue.SimpleQueue[bytes | None]()
        self._output = queue.Queue[bytes](_CHUNKS_HELD)
        self._open_line = self._last_words = b""
        self._is_closed = self._has_ended = False
        for work, pipe in ((self._write, self._child.stdin), (self._read, self._child.stdout)):
            threading.Thread(target=work, args=(pipe,), daemon=True).start()

    def send(self, commands: str) -> None:
        self._commands.put(commands.encode())

    def end_input(self) -> None:
        self._commands.put(None)

    def receive(self, deadline: float) -> bytes | None:
        """Some whole lines, or None once `time.monotonic` passes `deadline` or the output ends."""
        while (
            not (self._has_ended or self._is_closed) and (left := deadline - time.monotonic()) > 0
        ):
            try:
                chunk = self._output.get(timeout=min(left, _SECONDS_TO_EXIT))
            except queue.Empty:
                continue
            self._has_ended = not chunk
            self._last_words = (self._last_words + chunk[-_BYTES_REMEMBERED:])[-_BYTES_REMEMBERED:]
            text = self._open_line + (chunk or b"\n")
            end = text.rfind(b"\n") + 1
            self._open_line = text[end:][-_BYTES_REMEMBERED:]
            if end:
                return text[:end]
        return None

    @property
    def is_over(self) -> bool:
        return self._has_ended or self._is_closed

    def failure(self, problem: str, advice: str = "") -> EngineError:
        """The error to raise: the `problem`, how the engine ended if it did, and its last words."""
        if self._has_ended:
            with contextlib.suppress(subprocess.TimeoutExpired):
                status = self._child.wait(_SECONDS_TO_EXIT)
                how = (
                    f"was ended by signal {-status}"
                    if status < 0
                    else f"exited with status {status}"
                )
                problem = f"{how}, and {problem}"
        lines = [
            " ".join(line.split()) for line in self._last_words.decode(errors="replace").split("\n")
        ]
        quoted = [line[:_CHARACTERS_QUOTED] for line in lines if line][-_LINES_QUOTED:]
        words = f"Its last words: {' | '.join(quoted)}" if quoted else "It printed nothing"
        return EngineError(
            ". ".join(filter(None, (f"the engine {self.path} {problem}", advice, words)))
        )

    def close(self) -> None:
        """Kill it. A thread that waits in `receive` then returns."""
        if self._is_closed:
            return
        self._is_closed = True
        with contextlib.suppress(OSError):
            if sys.platform == "win32":
                self._child.kill()
            else:
                os.killpg(self._child.pid, signal.SIGKILL)
        self._child.wait()
        self.end_input()
        with contextlib.suppress(queue.Empty):
            while True:  # the reading thread may be waiting for room
                self._output.get_nowait()

    def _write(self, pipe: IO[bytes]) -> None:
        with contextlib.suppress(OSError), pipe:  # an engine that died is noticed by the reader
            for commands in iter(self._commands.get, None):
                pipe.write(commands)
                pipe.flush()

    def _read(self, pipe: IO[bytes]) -> None:
        may_pause = _widen(pipe)
        with pipe:
            while not self._is_closed and (chunk := os.read(pipe.fileno(), _PIPE_BYTES)):
                self._output.put(chunk)
                if may_pause and self.pause and 2 * len(chunk) < _PIPE_BYTES:
                    time.sleep(self.pause)
        self._output.put(b"")


def find_program(path: str) -> Path:
    """A file of that name comes before a program on the PATH."""
    file = user_path(path)
    if file.is_file():
        return file.absolute()
    if found := shutil.which(path):
        return Path(found).absolute()
    what = "is a folder, not a program" if file.is_dir() else "is no file, and is not on the PATH"
    raise EngineError(f"the engine {path} {what}")


def _widen(pipe: IO[bytes]) -> bool:
    """Whether the pipe now holds all that an engine prints during a pause."""
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):
            return fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES) >= _PIPE_BYTES
    return False
