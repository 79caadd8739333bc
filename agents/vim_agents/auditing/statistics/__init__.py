"""How large a frozen lie's gain is, and when a search was too weak for a pass."""
