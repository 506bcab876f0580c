"""Write the tables of settings in api.md, from the package's own descriptions of them."""

import itertools
import re
from pathlib import Path

from cgfast._settings.keywords import BatchSettings, SolverSettings
from cgfast._settings.reference import entries

PAGE = Path(__file__).with_name("api.md")


def _row(name: str) -> str:
    meaning = " ".join(entries()[name].meaning.split())
    meaning = re.sub(r"See docs/(\S+)\.$", r"[More](\1).", meaning)
    takers = {"`Solver`": SolverSettings, "batch": BatchSettings}
    also = ", ".join(taker for taker, taken in takers.items() if name in taken.__annotations__)
    return f"| `{name}` | {entries()[name].default} | {meaning} | {also} |"


def updated(page: str) -> str:
    lines = []
    for topic, names in itertools.groupby(entries(), lambda name: entries()[name].topic):
        header = ["| Setting | Default | Meaning | Also in |", "| --- | --- | --- | --- |"]
        lines += ["", f"### {topic}", "", *header, *map(_row, names)]
    before, _, after = re.split(r"(?<=<!-- settings -->)((?s:.*?))(?=<!-- end -->)", page)
    return "\n".join([before, *lines, "", after])


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text("utf-8")), "utf-8")
