"""The test of one lie after any history.

By the one-shot deviation principle, a strategy's gain is the discounted sum of what each of its
lies would gain if the truth were told afterwards. So if any strategy pays, however long its set-up,
then a single lie pays in some state that can be reached. Finding that state needs no learning, and
its gain is not diluted by all the episodes in which the flaw does not arise.

Only a lie after a truthful history, in a state that the bidder can know, convicts by itself. One
after earlier lies convicts under `any_history`, or if the whole sequence pays. Otherwise it is a
lead for the adversaries, as is a lie that needs what the bidder could only learn from its bills.

    histories   sample states, after the truth and after schedules of lies
    reports     choose what to try in each: ties, round numbers, every e, and random points
    scan        try those for one step, and follow each jump to the very float at which it lies
    futures     measure a lie's gain, with the truth told afterwards
    search      find the most promising lie by `racing`, and cut its history down by `shortening`
    proof       test that lie on fresh futures; `words` then tells it
    sequences   judge a history's lies together, from the start, where no luck enters
    beyond      do the same for bids that the scenario does not allow

`survey` repeats the first three in waves, and `job` runs it all as a part of the audit. Under
`against`, "the truth" is the bidder's own policy in the profile.
"""
