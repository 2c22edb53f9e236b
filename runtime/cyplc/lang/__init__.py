"""Structured Text to a checked, typed tree."""
