"""Remakes the tables and the plots of docs/papers.md."""

import re
from pathlib import Path

from matplotlib.figure import Figure

from papers import boiler, coke, ferrocoke, furnace
from papers.report import markdown

DOCS = Path(__file__).parents[2] / "docs"
PAGE = DOCS / "papers.md"

text = PAGE.read_text("utf-8")
for plant in (coke, furnace, boiler, ferrocoke):
    for name, table in plant.tables().items():
        place = re.search(rf"<!-- {name} -->\n(.*?)<!-- end -->", text, re.DOTALL)
        if place is None:
            raise SystemExit(f"{PAGE} has no `<!-- {name} -->` with an `<!-- end -->` after it")
        text = text[: place.start(1)] + markdown(table) + text[place.end(1) :]
    figure = Figure(figsize=(9, 6), layout="constrained")
    plant.plot(figure)
    figure.savefig(DOCS / "plots" / f"{plant.__name__.removeprefix('papers.')}.png", dpi=80)
PAGE.write_text(text, "utf-8")
