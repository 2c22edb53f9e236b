"""How field I/O fails."""

import os

from cyplc.diagnostics import Code, Diagnostic, Span


class FieldError(Exception):
    """Field I/O cannot do what was asked. The text is ready for the user."""


class Mistake(Exception):
    """A point is wrong, and is left out of the map."""

    def __init__(self, code: Code, span: Span, message: str, hint: str = "") -> None:
        self.diagnostic = Diagnostic(code, span, message, hint)


def cause(error: BaseException) -> str:
    """Why a socket or a file failed, without the numbers and tuples that Python adds."""
    number = getattr(error, "errno", None)
    if isinstance(number, int) and number > 0:
        return os.strerror(number).lower()
    if isinstance(error, TimeoutError):
        return "no answer in time"
    return getattr(error, "strerror", None) or str(error) or type(error).__name__
