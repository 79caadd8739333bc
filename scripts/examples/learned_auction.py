"""Train a small network to be a position auction, and then measure how truthful it really is.

The method is RegretNet's (Dütting and others, "Optimal Auctions through Deep Learning"): raise the
revenue, under a penalty on regret. Training finds its misreports by a few steps of gradient ascent,
which can stop short of the best one. So the regret that it believes in is too low.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn

import vim_agents
import vim_env

SCENARIO = vim_env.load_scenario("positions")
BIDDERS = len(SCENARIO.bidders)
SLOTS = torch.tensor(SCENARIO.slots, dtype=torch.float32)
PENALTY = 8.0
ASCENT_STEPS = 5
ASCENT_RATE = 0.05


class Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.hidden = nn.Sequential(nn.Linear(BIDDERS, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh())
        self.scores = nn.Linear(64, 2 * BIDDERS * len(SLOTS))
        self.price = nn.Linear(64, BIDDERS)

    def forward(self, bids: Tensor) -> tuple[Tensor, Tensor]:
        """Return shares that fit in the slots, and payments that never exceed what was bid."""
        hidden = self.hidden(4 * bids - 2)
        by_slot, by_bidder = self.scores(hidden).unflatten(-1, (2, BIDDERS, -1)).unbind(-3)
        # Each slot goes to at most one bidder, and each bidder gets at most one slot.
        sold = nn.functional.pad(by_slot, (0, 0, 0, 1)).softmax(-2)[..., :-1, :]
        taken = nn.functional.pad(by_bidder, (0, 1)).softmax(-1)[..., :-1]
        shares = torch.minimum(sold, taken) @ SLOTS
        return shares, self.price(hidden).sigmoid() * shares * bids


def utilities(network: Network, values: Tensor, reports: Tensor) -> Tensor:
    """Return what each bidder has, (n, k), if it alone makes its report."""
    alone = torch.eye(BIDDERS, dtype=torch.bool)[:, None]
    shares, payments = network(torch.where(alone, reports, values))
    return (shares * values - payments).diagonal(dim1=0, dim2=2)


def believed_regret(network: Network, values: Tensor) -> Tensor:
    """Return each bidder's mean gain from the misreport that gradient ascent finds."""
    reports = torch.rand_like(values)
    for _ in range(ASCENT_STEPS):
        reports.requires_grad_()
        (slope,) = torch.autograd.grad(utilities(network, values, reports).sum(), reports)
        reports = (reports.detach() + ASCENT_RATE * slope.sign()).clamp(0, 1)
    shares, payments = network(values)
    return (utilities(network, values, reports) - (shares * values - payments)).relu().mean(0)


def train(updates: int) -> Network:
    network = Network()
    optimiser = torch.optim.Adam(network.parameters(), lr=5e-3)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.05, updates)
    for update in range(updates):
        values = torch.rand(256, BIDDERS)
        revenue = network(values)[1].sum(1).mean()
        regret = believed_regret(network, values).sum()
        optimiser.zero_grad()
        (PENALTY * (update + 1) / updates * regret - revenue).backward()
        optimiser.step()
        schedule.step()
    return network


class Learned(vim_env.Mechanism):
    memoryless = True

    def __init__(
        self, scenario: vim_env.Scenario, network: Callable[[Tensor], tuple[Tensor, Tensor]]
    ) -> None:
        super().__init__(scenario)
        self.network = network

    @torch.no_grad()
    def allocate(self, round: vim_env.Round) -> tuple[np.ndarray, np.ndarray]:
        shares, payments = self.network(torch.tensor(round.bids, dtype=torch.float32))
        return shares.numpy(), payments.numpy()


def main(updates: int = 2000) -> dict[str, float]:
    torch.manual_seed(0)
    torch.set_num_threads(1)
    network = train(updates)
    mechanism = partial(Learned, network=network)
    audit = vim_agents.audit(SCENARIO, mechanism, "quick", bidder=0)
    believed = believed_regret(network, torch.rand(20_000, BIDDERS))
    figures = {
        "revenue": vim_env.simulate(SCENARIO, mechanism).mechanisms[0].revenue.mean,
        "regret, as training believed": believed[0].item(),
        "regret, by check": vim_env.check(SCENARIO, mechanism, bidder=0).bidders[0].gain,
        "regret, by the audit": audit.bidders[0].best.gain,
    }
    for name, figure in figures.items():
        print(f"{name:30}{figure:.4f}")
    print(f"\n{audit.summary()}")
    return figures


if __name__ == "__main__":
    main()
