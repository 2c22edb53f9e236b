"""Codes for a project's files and plc.toml: E5xx and W5xx."""
