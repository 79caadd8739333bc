"""The models of a bidder that a file can name: each one's keys, and the chain that they give."""
