"""A mechanism as a plain function: the `rule` decorator, its view of a round, and its compiler."""
