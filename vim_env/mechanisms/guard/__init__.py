"""Check a user's mechanism's answers, and keep what is known of its behaviour."""
