"""Policies: what one is, how it is seated, and what it earns over whole episodes."""
