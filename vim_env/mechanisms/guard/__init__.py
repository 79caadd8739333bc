"""Protect the auction from mistakes in a user's mechanism.

A mechanism that returns nonsense, or keeps hidden state, would give a verdict that means nothing.
So every user's mechanism is wrapped in a guard, which turns such a mistake into a clear error.

    guarded    the wrapper, which decides when to test an answer further
    answers    calls the mechanism, and checks the shape and the range of each answer
    probes     asks a question again in other ways, to find hidden state and hidden inputs
    known      which inputs a mechanism has been seen to use, and so which shortcuts are safe
    borrowed   the error bound of a built-in mechanism that a user's mechanism wraps
"""
