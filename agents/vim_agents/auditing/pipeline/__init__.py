"""An audit as jobs. Start at `run`, which lays them out, and end at `conclusion`."""
