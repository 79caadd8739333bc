"""Tell a report's totals and subtotals from its data."""
