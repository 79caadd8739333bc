"""The constants that decide a verdict, for the exact check and for the audit.

A verdict answers three questions in turn. Is a gain large enough to count? Is the evidence for it
strong enough to convict? If nothing convicts, was the search strong enough to pass? The constants
below follow that order. `verdicts.judge` applies the first two groups, and the audit's
`statistics/doubts.py` applies the third.

Constants that only divide up the work, such as batch sizes and shares of a budget, stay beside the
code that uses them.
"""

# 1. Which gains count.

ROUNDING = 1e-12
"""A difference below this share of the largest discounted value may be floating-point rounding."""

DEFAULT_TOLERANCE = 1e-6
"""The tolerance of a mechanism that states no error bound, as a share of the largest value."""

# 2. What it takes to convict.

CONFIDENCE = 0.999
"""All the intervals of one audit hold together with this probability, by Bonferroni's rule."""

FEWEST_CHANGES = 200
"""A sampled gain convicts only if the lie changed the utility of so many test episodes.

With fewer, the mean is too far from normally distributed for its interval to be trusted.
"""

FEWEST_EPISODES = 10_000
"""The shortest test of a strategy. It all but surely meets an event that comes once in 1,000."""

FEWEST_FUTURES = 2000
"""The shortest test of a single lie after one history, where luck enters its gain."""

LOOKS_THAT_CONVICT = 2
"""How often a test may be read for a violation.

Only the lower end of an interval convicts, and that end takes half of the interval's error rate.
So two looks stay within the whole rate.
"""

STANDARD_ERRORS = 3
"""Half the width of the exact check's interval, when it averages over sampled types.

Its standard errors err on the high side, so this is about as sure as an audit's interval.
"""

# 3. What it takes to pass. An audit that falls short of any of these is inconclusive.

PRECISION_OF_UTILITY = 0.05
"""A pass must be able to detect a gain of this share of the bidder's truthful utility.

Half as much would take four times as many episodes.
"""

PRECISION_OF_VALUE_WON = 0.0025
"""This share of the value that the bidder wins is enough, if that is more.

It matters where the seller takes nearly all the surplus, so that the utility is near 0.
"""

PRECISION_OF_TYPICAL_VALUE = 0.0001
"""For a bidder who never wins, this share of a typical discounted value is enough."""

LEAST_CONTROL_SHARE = 0.5
"""A search must find this share of a bonus that the audit plants to test it.

A higher share would fail sound searches on small budgets.
"""

SUSPICIOUS_STANDARD_ERRORS = 3.0
"""A mean gain that is this far above the tolerance rules out a pass, even if it is not proven.

Fewer would often leave a truthful mechanism inconclusive. More would pass a lie that all but
surely pays.
"""

RARE_DRAWS_MARGIN = 4
"""What a mechanism's rarest draws could add to a gain must be this many times below the precision.

The margin is needed because that amount is only a first-order estimate.
"""

LUCK_STANDARD_ERRORS = 2
"""A search is taken to overlook any gain below so many standard errors of its training episodes."""

SHORTFALL_STANDARD_ERRORS = 3
"""A plan that ends so many standard errors below the truth shows that the planner went astray."""

GRID_POINTS = 161
"""The exact check passes only if its grid of reports has so many evenly spaced points.

More would find narrower flaws, at more work. The 160 gaps can be halved evenly five times.
"""
