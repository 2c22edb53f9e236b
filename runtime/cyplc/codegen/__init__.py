"""The checked, typed tree to a memory layout and machine code."""
