"""Adversaries, training and the audit."""
