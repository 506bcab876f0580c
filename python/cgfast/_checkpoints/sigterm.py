"""Holds SIGTERM back until a run has been saved, and then lets it do what it would have done."""

import contextlib
import os
import signal
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any


class Sigterm:
    def __init__(self) -> None:
        self.is_pending = False
        self._previous: Any = None
        self._notify: Callable[[], None] | None = None
        self._frame: FrameType | None = None
        self._process = os.getpid()

    def intercept(self, notify: Callable[[], None]) -> None:
        """Unless the signal is ignored, C code handles it, or this thread may not."""
        previous = signal.getsignal(signal.SIGTERM)
        if previous not in (signal.SIG_IGN, None):
            self._previous, self._notify = previous, notify
            with contextlib.suppress(ValueError):  # only the main thread may
                signal.signal(signal.SIGTERM, self._handle)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        self.is_pending, self._frame = True, frame
        if self._notify and os.getpid() == self._process:
            self._notify()
        else:  # in a child of the objective's, or through a later handler that calls this one
            self._deliver()

    def _deliver(self) -> None:
        if not self.is_pending:
            return
        self.is_pending, frame, self._frame = False, self._frame, None
        if callable(self._previous):
            self._previous(signal.SIGTERM, frame)
        else:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            signal.raise_signal(signal.SIGTERM)

    @contextlib.contextmanager
    def delivering(self) -> Iterator[None]:
        """After the block, whether or not it could save."""
        try:
            yield
        finally:
            self._deliver()

    def release(self) -> None:
        """A handler that the program has set in the meantime stays."""
        self._notify = None
        if signal.getsignal(signal.SIGTERM) == self._handle:
            signal.signal(signal.SIGTERM, self._previous)
        self._deliver()
