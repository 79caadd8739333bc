"""The planner: it copies states of the auction, and tries every move in each."""
