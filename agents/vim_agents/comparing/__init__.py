"""Several mechanisms side by side, as a seller sees them."""
