"""A project's files: its sources, and plc.toml with its point lists as one validated model."""

from cyplc.project.loader import Project, load

__all__ = ["Project", "load"]
