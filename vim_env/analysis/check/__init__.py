"""The exact best response of one bidder to truthful rivals.

It shares no formula with any mechanism. It asks the mechanism what each report would bring, keeps
the cheapest report for each possible winner, and solves the bidder's decision problem on the joint
states. It is exact up to its grid of θ reports.
"""
