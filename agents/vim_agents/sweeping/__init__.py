"""Audits over a grid of scenarios, mechanisms and seeds, on processes or on a cluster."""
