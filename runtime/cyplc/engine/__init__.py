"""A loaded program: variables by name, tasks, Python blocks, virtual time."""
