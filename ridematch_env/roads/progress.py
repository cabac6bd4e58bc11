"""Show how far a long job has come. A short one shows nothing."""

import sys
import time

_QUIET_SECONDS = 2.0  # before the first line, and between lines on a terminal
_LOG_SECONDS = 10.0  # between lines in a log file


class Progress:
    """Call it often with the work done, and it prints `line` now and then to standard error."""

    def __init__(self, line: str) -> None:
        self._line = line
        self._due: float | None = None

    def __call__(self, done: float) -> None:
        now = time.monotonic()
        if self._due is None:  # The clock starts here, as a kernel may have had to compile first.
            self._due = now + _QUIET_SECONDS
        if now >= self._due and sys.stderr is not None:
            print(self._line.format(done), file=sys.stderr, flush=True)
            self._due = now + (_QUIET_SECONDS if sys.stderr.isatty() else _LOG_SECONDS)
