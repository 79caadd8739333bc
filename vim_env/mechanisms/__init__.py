"""The seller's side of the auction. The paper's mechanism is in `index`."""
