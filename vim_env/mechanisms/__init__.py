"""The mechanism interface, the Virtual Index Mechanism, baselines and planted flaws."""
