"""The paper's Virtual Index Mechanism, and its relatives. docs/theory.md explains the letters.

    weights     ξ = α v + β, fixed by the first report r      `virtual_index.write_terms`
    winner      the highest Gittins index of ξ, if above 0    `dynamic_pivot`
    price       ((1 − δ) W₋ᵢ − β) / α                         `weights.price`
    entry fee   (W − W₋ᵢ) / α − R(r)                          `virtual_index.entry_fee`

Start at `virtual_index`. `flaws` and `pay_per_action` are variants of it. The rest is numerical:
`solvers` find the indices and W, `rent` integrates R along a `type_value_line`, and `error_bounds`
says how closely.
"""
