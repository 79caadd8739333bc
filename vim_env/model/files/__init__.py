"""From a scenario's file to a `Scenario`, with one clear sentence for whatever is wrong."""
