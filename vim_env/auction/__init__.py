"""The batched auction: state, one step, actions and observations."""
