"""The exact check: the best response of one bidder, or of a ring, to truthful rivals.

The question is how much a bidder who sees everything could gain by lying. Its best strategy solves
a Markov decision problem, whose state is all the bidders' states together with the mechanism's
memory. The check builds that problem by asking the mechanism what each report would bring. So it
shares no formula with any mechanism, and it is exact up to its grid of reports of θ.

These words have one meaning throughout the package:

    members      the bidders who may lie: one bidder, or all of a ring
    profile      a type θ for each bidder
    opening      one profile, together with the members' first reports
    history      an opening, the mechanism's memory, and any counts that the mechanism reads
    joint state  every bidder's private and public state
    vertex       a joint state, or a point between two rounds at which values are drawn
    state        a history together with a vertex
    option       the cheapest report that brings about one outcome of a round

Each module uses only those that are listed after it:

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
      scouting    the reports between the grid's points that are worth trying
      decision    the decision problem and its solver
      questions   the calls of the mechanism
      numbering   a number for each distinct history or outcome
      problem     what all these share
      reports     the reports of θ to try
      joint       the bidders' joint states and their moves
      allowance   the count of work
"""
