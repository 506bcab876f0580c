"""Progress lines, by tqdm."""

from typing import Any

from cgfast._core.engine import Run
from cgfast._insight.watchers import Watcher


def progress_bar(**options: Any) -> Any:
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError("progress=True needs tqdm: install cgfast's `progress` extra") from error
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
