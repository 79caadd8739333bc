"""The audit: its budgets, statistics, explanation and saved folder."""
