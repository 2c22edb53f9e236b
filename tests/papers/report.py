"""Figures as Markdown."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

Table = Sequence[Sequence[object]]  # the first row is the heading


def markdown(table: Table) -> str:
    heading, *rows = ("| " + " | ".join(map(str, row)) + " |\n" for row in table)
    return "".join([heading, "|---" * len(table[0]) + "|\n", *rows])


def spread(values: ArrayLike, digits: int = 2) -> str:
    """The median, with the lowest and the highest."""
    return f"{np.median(values):.{digits}f} [{np.min(values):.{digits}f}, {np.max(values):.{digits}f}]"
