"""The registry of diagnostic codes. docs/errors.md derives from it."""

from cyplc.diagnostics import Code
from cyplc.diagnostics.codes import language, project


def all_codes() -> list[Code]:
    found = (value for part in (language, project) for value in vars(part).values())
    return sorted((value for value in found if isinstance(value, Code)), key=lambda code: code.id)
