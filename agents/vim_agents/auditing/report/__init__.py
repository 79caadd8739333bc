"""An audit for people to read, and its folder."""
