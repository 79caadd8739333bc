"""Gittins indices and surrogate laws. Nothing here knows of auctions.

Run an arm alone from state x, stopping before each step with probability 1 − δ. Its surrogate
Z(x) is the lowest index that it has met. For several arms, with an option to retire on 0,

    (1 − δ) W = E[max(0, Z₁, …, Z_k)]        with the Zⱼ independent,

so the best discounted reward W needs one law per arm and no joint table.
"""
