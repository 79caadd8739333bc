"""Auctions drawn from a seed, on which the audit's power is measured at first sight.

The generator is frozen. A change to it would make every published figure one about other auctions.
"""
