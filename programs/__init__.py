"""Ready-to-run projects, each with its plant and its tests."""
