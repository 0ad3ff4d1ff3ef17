"""Progress on standard error: a live line in a terminal, and an occasional plain line in a log."""

import sys
import time
from typing import Self

from netsim.errors import printable

_QUIET_SECONDS = 1.0  # work that ends sooner shows nothing
_LIVE_SECONDS, _LOG_SECONDS = 0.1, 5.0


class Meter:
    """It has no thread of its own, since sweeps fork."""

    def __init__(self) -> None:
        self.live, self.started = sys.stderr.isatty(), time.monotonic()
        self.next_line = self.started + _QUIET_SECONDS
        self.reused: int | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.clear()

    def clear(self) -> None:
        if self.live:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    def status(self, text: str, now: bool = False) -> None:
        if now or time.monotonic() >= self.next_line:
            self.next_line = time.monotonic() + (_LIVE_SECONDS if self.live else _LOG_SECONDS)
            line = f"[{_clock(time.monotonic() - self.started)}] {printable(text)}"
            print(
                f"\r\x1b[K{line[:79]}" if self.live else line,
                end="" if self.live else "\n",
                file=sys.stderr,
                flush=True,
            )

    def count(self, done: int, total: int) -> None:
        if self.reused is None:
            self.reused = done
        fresh = done - self.reused
        left = f", about {_clock((time.monotonic() - self.started) / fresh * (total - done))} left" if fresh else ""
        bar = f"{'#' * (20 * done // total):.<20} " if self.live else ""
        self.status(f"{bar}{done}/{total} runs{left}", now=fresh <= 1)


def _clock(seconds: float) -> str:
    return f"{round(seconds) // 60}:{round(seconds) % 60:02}"
