"""What the supervisor and a task's process say to each other."""

from dataclasses import dataclass
from pathlib import Path

from cyplc.codegen.build import Build
from cyplc.image.plan import Plan

FOR_EVER = 2**62


@dataclass(frozen=True)
class Assignment:
    build: Build
    plan: Plan
    number: int
    image: tuple[int, int]  # its descriptors
    watchdog: int
    priority: int  # for SCHED_FIFO
    cpu: int
    files: tuple[Path, ...]  # of the Python blocks
    declarations: dict[str, str]  # that the machine code was compiled against, by class


@dataclass(frozen=True)
class Ready:
    denied: tuple[str, ...]  # the real-time measures that were not permitted


@dataclass(frozen=True)
class Go:
    """Run the releases from `first` until `until`. Time 0 is at `origin` on the monotonic clock."""

    origin: int
    speed: float
    first: int = 0
    until: int = FOR_EVER
    skip: bool = True


@dataclass(frozen=True)
class Done:
    """The task has come to `until`."""


@dataclass(frozen=True)
class Faulted:
    text: str
