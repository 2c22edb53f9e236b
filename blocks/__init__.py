"""The function-block library, one file a block. Files that start with `_` are shared parts."""
