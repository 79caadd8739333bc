"""The `scripted` adversary: races among lies of a few plain numbers."""
