"""Auctions drawn from a seed, on which the audit's power is measured at first sight.

It has three families: one item with no last round (`drawing.flawed`); slots, last rounds and skewed
priors (`formats.flawed`); and small slips at exact reports (`slips.flawed`). Each is frozen. A
change would make every published figure one about other auctions.
"""
