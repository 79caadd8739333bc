"""From a report's file to its rows of figures."""
