"""The operator page and its API. `host` and `desk` run in the supervisor; the rest, in a process of its own."""
