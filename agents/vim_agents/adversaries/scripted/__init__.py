"""The `scripted` adversary: races among lies that shift or scale the truth."""
