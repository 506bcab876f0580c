"""Tables and plots for the manual. They go to bench/out, or with --write into docs."""

import argparse
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

DOCS, SCRATCH = Path(__file__).parents[1] / "docs", Path(__file__).parent / "out"


def command_line(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--write", action="store_true", help="put the results in docs")
    return parser


def show_text(name: str, text: str, write: bool) -> None:
    """In docs it replaces whatever stands between <!-- name --> and <!-- end -->."""
    print(f"\n{text}\n", flush=True)
    for page in DOCS.glob("*.md") if write else ():
        old = page.read_text("utf-8")
        block = f"<!-- {name} -->\n{text}\n<!-- end -->"
        page.write_text(re.sub(f"<!-- {name} -->.*?<!-- end -->", block, old, flags=re.S), "utf-8")


def show_table(
    name: str, header: Sequence[object], rows: Iterable[Sequence[object]], write: bool
) -> None:
    lines = [header, ["---"] + ["--:"] * (len(header) - 1), *rows]
    show_text(name, "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines), write)


def new_figure(panels: int) -> tuple[Figure, Sequence[Axes]]:
    figure = Figure(figsize=(4.6 * panels, 3.8), dpi=100, layout="constrained")
    return figure, figure.subplots(1, panels, sharey=True)


def save(figure: Figure, name: str, write: bool) -> None:
    folder = DOCS if write else SCRATCH
    folder.mkdir(exist_ok=True)
    figure.savefig(folder / f"{name}.png")
    print("Drew", folder / f"{name}.png")


def draw_profiles(
    costs: Mapping[str, Mapping[str, Sequence[float]]], name: str, write: bool
) -> None:
    """Dolan and More's profiles, from each measure's costs by solver, infinite where unsolved."""
    figure, panels = new_figure(len(costs))
    factors = np.geomspace(1, 64, 400)
    for panel, (measure, by_solver) in zip(panels, costs.items(), strict=True):
        best = np.min(list(by_solver.values()), axis=0)
        for k, (solver, cost) in enumerate(by_solver.items()):
            within = np.isfinite(cost) & (cost <= factors[:, None] * best)
            style = ["-", "--", ":"][k // 10 % 3]
            panel.plot(factors, within.mean(axis=1), style, drawstyle="steps-post", label=solver)
        panel.set_xscale("log", base=2)
        panel.set(title=measure, xlabel="factor of the best solver's", xlim=(1, 64), ylim=(0, 1.02))
        panel.xaxis.set_major_formatter("{x:g}")
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("share of problems solved within it")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    save(figure, name, write)
