"""The convergence plot, by matplotlib."""

from collections.abc import Mapping
from typing import Any


def plot_history(result: Mapping[str, Any], axes: Any) -> Any:
    if "history" not in result:
        raise ValueError("There is nothing to plot: run with history=True")
    if axes is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError("plot needs matplotlib: install cgfast's `plot` extra") from error
        axes = pyplot.subplots(1, 2, figsize=(9, 3.5), layout="constrained")[1]
    history = result["history"]
    panels = [
        ("f above its lowest value", history.fun - history.fun.min()),
        ("norm of the gradient", history.gnorm),
    ]
    for panel, (label, values) in zip(axes, panels, strict=True):
        panel.semilogy(history.nfev[values > 0], values[values > 0], label=result["method"])
        panel.set(xlabel="calls of the objective", ylabel=label)
    axes[1].legend()
    return axes
