"""Progress lines, by tqdm."""

import math
import sys
from typing import Any

from cgfast._core.engine import Run
from cgfast._insight.watchers import Watcher

_SECONDS_IN_A_FILE = 10.0  # between two lines


class _Lines:
    """Standard error, when it is a file: each state of the bar is a line of its own."""

    def write(self, text: str) -> None:
        if text.strip() and sys.stderr:
            print(text.strip(), file=sys.stderr, flush=True)

    def flush(self) -> None:
        pass


def progress_bar(**options: Any) -> Any:
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError("progress=True needs tqdm: install cgfast's `progress` extra") from error
    if not ("ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())):
        options |= {"file": _Lines(), "mininterval": _SECONDS_IN_A_FILE, "ascii": True}
        options |= {"maxinterval": math.inf, "position": 0}
    return tqdm(desc="cgfast", **options)


class Progress(Watcher):
    def __init__(self) -> None:
        self._bar = progress_bar()

    def pause(self, run: Run) -> None:
        iterations, calls, value, largest = run.summary()
        self._bar.set_postfix_str(f"calls={calls}, f={value:.8g}, max|g|={largest:.2e}", False)
        self._bar.update(iterations - self._bar.n)

    def close(self) -> None:
        self._bar.close()
