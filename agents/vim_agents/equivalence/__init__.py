"""Tie an audited mechanism to the auction that ships, by playing both on the same reports."""
