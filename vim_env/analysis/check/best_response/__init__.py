"""The decision problem of bidders who may lie, built by asking the mechanism, and solved."""
