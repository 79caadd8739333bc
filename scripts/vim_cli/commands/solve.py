from typing import Annotated

import typer

from vim_cli import options, output


def solve(
    scenario: options.ScenarioArgument,
    theta: Annotated[str, typer.Option(help="One type per bidder, as in 0.9,0.7.")],
    mechanism: Annotated[
        str, typer.Option(help="virtual-index or dynamic-pivot.")
    ] = "virtual-index",
    ignore_assumptions: options.IgnoreAssumptionsOption = False,
    json: options.JsonOption = False,
) -> None:
    """Exact indices, fees and utilities for given types."""
    import vim_env

    market = options.open_scenario(scenario, ignore_assumptions)
    result = vim_env.solve(market, options.parse_types(theta), mechanism)
    if json:
        output.say_json(result.to_dict())
        return
    output.say_table(
        ["bidder", "type", "index", "entry fee", "value", "payment", "utility"],
        [
            [
                market.label(number),
                result.theta[number],
                "out" if row.index is None else row.index,
                *(row.entry_fee, row.expected_value, row.expected_payment, row.utility),
            ]
            for number, row in enumerate(result.bidders)
        ],
    )
    first = "Nobody wins round 1."
    if result.first_winner is not None:
        first = f"Round 1 goes to {market.label(result.first_winner)} at {result.first_price:.4g}."
    output.say(
        f"\n{first} The virtual surplus is {result.virtual_surplus:.6g}. "
        f"Error bound: {result.error_bound:.1e}."
    )
