"""Searches for profitable lies. None knows a flaw by name."""
