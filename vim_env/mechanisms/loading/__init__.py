"""Find a user's code, run it apart from other versions, and say what it is made of."""
