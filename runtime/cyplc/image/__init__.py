"""The process image: what variables look like in memory, and how they cross between processes."""
