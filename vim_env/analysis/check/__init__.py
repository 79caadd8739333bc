"""The exact best response of one bidder, or of a coalition, to truthful rivals.

It shares no formula with any mechanism. It asks the mechanism what each report would bring, and
solves the Markov decision problem whose state is the bidders' joint state and the mechanism's
memory. It is exact up to its grid of θ reports. Each module uses only those listed after it:

    run           `check` and `check_within`
    effort        how finely to search, and which types to sample, within an allowance of work
    summary       one result from the responses to all those types
    extremes      the types that gain most and that are worst off
    explanation   the best lie in words; `advertiser_words` has that of a bidder with limits
    results       what comes back
    best_response/
      search      the search over first reports
      totals      the decision problem of a bidder with a budget or a target
      walk        the states that reports can reach after a first report
      options     the cheapest report for each outcome of a round
      decision    the decision problem and its solver
      questions   the calls of the mechanism
      numbering   a number for each distinct history or outcome
      problem     what all these share
      reports     the reports of θ to try
      joint       the bidders' joint states and their moves
      allowance   the count of work

The liars, one or several, are called the members.
"""
