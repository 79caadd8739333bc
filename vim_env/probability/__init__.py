"""Random streams, confidence intervals and transition matrices. Nothing here knows of auctions."""
