"""How far a value can be trusted."""

from enum import IntEnum


class Quality(IntEnum):
    """History stores these numbers."""

    GOOD = 0
    FORCED = 1
    BAD = 2  # a device's input that is not fresh and valid
    STOPPED = 3  # no scan of the present run has made the value
