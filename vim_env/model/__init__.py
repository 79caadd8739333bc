"""Priors, value forms, experience chains and scenarios."""
