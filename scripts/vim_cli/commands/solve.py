from typing import Annotated

import typer

from vim_cli import options, output


def solve(
    scenario: options.ScenarioArgument,
    theta: Annotated[
        str | None, typer.Option(help="One type per bidder, as in 0.9,0.7. An iid bidder has none.")
    ] = None,
    mechanism: Annotated[
        str, typer.Option(help="virtual-index or dynamic-pivot.")
    ] = "virtual-index",
    ignore_assumptions: options.IgnoreAssumptionsOption = False,
    json: options.JsonOption = False,
) -> None:
    """Work out what truthful bidders win and pay, exactly."""
    import vim_env

    market = options.open_scenario(scenario, ignore_assumptions)
    if theta is None and market.has_type.any():
        example = ",".join(str(high) for high in market.high[market.has_type].tolist())
        raise vim_env.InputError(f"--theta is missing; give the bidders' types, as in {example}.")
    types = None if theta is None else options.parse_types(theta, market)
    result = vim_env.solve(market, types, mechanism)
    if json:
        output.say_json(result.to_dict())
        return
    output.say_table(
        ["bidder", "type", "index", "entry fee", "value", "payment", "utility"],
        [
            [
                market.label(number),
                result.theta[number] if market.has_type[number] else None,
                "out" if row.index is None and not market.every_round.any() else row.index,
                *(row.entry_fee, row.expected_value, row.expected_payment, row.utility),
            ]
            for number, row in enumerate(result.bidders)
        ],
    )
    first = result.why_nobody_wins or "Values move before round 1, so its winner is left to chance."
    if result.first_winner is not None:
        first = f"Round 1 goes to {market.label(result.first_winner)} at {result.first_price:.4g}."
        if market.has_slots:
            shares = vim_env.gsp([row.index or 0.0 for row in result.bidders], market.slots)[0]
            winners = [at for at in vim_env.ranking(shares) if shares[at]]
            got = [f"{market.label(at)} gets {market.name_share(shares[at])}" for at in winners]
            first = f"In round 1, {', '.join(got)}. The top slot costs {result.first_price:.4g}."
        first += " A payment in the table is all of the bidder's prices, and its entry fee."
    output.say(
        f"\n{first} The virtual surplus is {result.virtual_surplus:.6g}. "
        f"Error bound: {result.error_bound:.1e}."
    )
