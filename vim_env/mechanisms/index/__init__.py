"""The paper's Virtual Index Mechanism, and its relatives. Start at `virtual_index`."""
