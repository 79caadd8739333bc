"""The planner: an adversary that copies states of the auction, and tries every move in each.

Some lies pay only after a long set-up, such as staying away for many rounds to earn a discount.
Trial and error seldom finds those. The planner finds them by dynamic programming on samples.

These words have one meaning throughout the package:

    seats      the bidders who may lie: one bidder, or all of a ring
    move       a rule for one seat's report, such as "bid just above the best rival"
    line       one move for the leading seat, and one for any other seats
    menu       the lines to choose among; line 0 is the truth
    schedule   a fixed sequence of lines, which takes no notice of what happens
    plan       a decision tree for each round, which chooses a line from what the seats know
    horizon    the discounted length of an episode, which is 1 / (1 − δ) if there is no last round

Each module uses only those that are listed after it:

    adversary       the whole search, and the division of its budget
    breeding        the first stage, which breeds schedules
    backward_pass   one improvement of a plan, from the last round to the first
    opening         the choice of the first report
    critic          the estimate of what a state is worth
    menu_play       the playing of lines in the auction
    plan            a plan as a policy
    tree_fitting    the fitting of one tree
    trees           the storage of trees
"""
