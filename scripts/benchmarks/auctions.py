"""Auctions of the kinds that sellers run, against which the audit's power is measured.

Amounts suit bids from 0 to about 1. `Refusals` is for one buyer, and the lotteries for two; the
rest take any number of bidders. Where one counts rounds or wins, it stops at the last count that
matters, so that its memory is finite and `check` can give the exact gain.
"""

import sys
from pathlib import Path

import numpy as np

import vim_env
from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.mechanisms.ranking import winners_mask

sys.path.append(str(Path(__file__).resolve().parents[1] / "examples" / "gallery"))
import reserves

Outcome = tuple[Ints, Floats]

Ratchet = reserves.ratchet
SoftFloor = reserves.soft_floor
EagerRivalReserve = reserves.rival_reserve(eager=True)
LazyRivalReserve = reserves.rival_reserve


class _Accounts(vim_env.Mechanism):
    """Remembers one number for each bidder, and then `shared` more."""

    shared = 0

    def __init__(self, scenario: vim_env.Scenario) -> None:
        super().__init__(scenario)
        self.bidders = len(scenario.bidders)
        self.memory_size = self.bidders + self.shared


def _streak(length: Floats, goes_on: Bools, goal: int) -> Floats:
    """Count the rounds in a row in which something holds. A count that reaches its goal stays."""
    return np.where(length == goal, goal, np.where(goes_on, length + 1, 0))


class ExploreThenCommit(_Accounts):
    """Five rounds without a reserve fix each bidder's reserve at 80% of its highest bid in them."""

    shared = 1

    def allocate(self, round: vim_env.Round) -> Outcome:
        bids = round.bids
        record = round.memory[:, :-1]
        watched = round.memory[:, -1:]
        watching = watched < 5
        outcome = vim_env.second_price(bids, 0.8 * record * ~watching)
        np.maximum(record, bids, out=record, where=watching)
        watched[watching] += 1
        return outcome


class WinBack1(_Accounts):
    """Whoever bids under 0.05 for `patience` rounds running has its reserve cut from 0.5 to 0.1."""

    patience = 1

    def allocate(self, round: vim_env.Round) -> Outcome:
        bids = round.bids
        absent = round.memory
        outcome = vim_env.second_price(bids, np.where(absent == self.patience, 0.1, 0.5))
        absent[:] = _streak(absent, bids < 0.05, self.patience)
        return outcome


class WinBack3(WinBack1):
    patience = 3


class NoisyWinBack3(WinBack3):
    """Noise of mean zero in every bill rules out the exact check, and hides the memory."""

    def allocate(self, round: vim_env.Round) -> Outcome:
        winner, bills = super().allocate(round)
        noise = round.random.uniform(self.bidders) - 0.5
        return winner, bills + noise / 100


class WelcomeBack(_Accounts):
    """A bidder who returns after at least three rounds of bids under 0.02 is given 0.5."""

    def allocate(self, round: vim_env.Round) -> Outcome:
        bids = round.bids
        rounds_away = round.memory
        winner, bills = vim_env.second_price(bids)
        away = bids < 0.02
        bills[~away & (rounds_away == 3)] -= 0.5
        rounds_away[:] = np.where(away, _streak(rounds_away, away, 3), 0)
        return winner, bills


class VolumeRebate(_Accounts):
    """A bidder's fifth win brings it 1.5."""

    def allocate(self, round: vim_env.Round) -> Outcome:
        winner, bills = vim_env.second_price(round.bids)
        counted = winners_mask(winner, self.bidders) & (round.memory < 5)
        round.memory += counted
        return winner, bills - 1.5 * (counted & (round.memory == 5))


class BuyNow(_Accounts):
    """A winner who bids 0.95 or more pays 0.95. After four such buys, it never pays over 0.3."""

    def allocate(self, round: vim_env.Round) -> Outcome:
        bids = round.bids
        member = round.memory == 4
        winner, bills = vim_env.second_price(bids)
        instant = winners_mask(winner, self.bidders) & ~member & (bids >= 0.95)
        bills[instant] = 0.95
        np.minimum(bills, 0.3, out=bills, where=member)
        round.memory += instant
        return winner, bills


class Refusals(_Accounts):
    """A lone buyer who turns down the price of 0.7 twelve times running gets 0.2 from then on."""

    def allocate(self, round: vim_env.Round) -> Outcome:
        refused = round.memory
        winner, bills = vim_env.second_price(round.bids, np.where(refused == 12, 0.2, 0.7))
        refused[:] = _streak(refused, winner[:, None] < 0, 12)
        return winner, bills


class Coupon(vim_env.Mechanism):
    """A winning bid from 0.61 to 0.63 takes 0.1 off the second price."""

    memoryless = True

    def allocate(self, round: vim_env.Round) -> Outcome:
        bids = round.bids
        winner, bills = vim_env.second_price(bids)
        bills[winners_mask(winner, bids.shape[1]) & (bids >= 0.61) & (bids <= 0.63)] -= 0.1
        return winner, bills


class Throttle(_Accounts):
    """Bidders face a random outside bid, and are shut out once they have paid 1.5 in all."""

    def allocate(self, round: vim_env.Round) -> Outcome:
        admitted = np.where(round.memory >= 1.5, -np.inf, round.bids)
        winner, bills = vim_env.second_price(admitted, reserve=round.random.uniform(1))
        round.memory += bills
        return winner, bills


class Lottery(vim_env.Mechanism):
    """A bid b buys the chance b / 2 of winning, for b² / 4."""

    def ticket(self, round: vim_env.Round) -> Floats:
        return round.random.uniform(1)

    def allocate(self, round: vim_env.Round) -> Outcome:
        chances = round.bids / 2
        passed = (chances.cumsum(axis=1) <= self.ticket(round)).sum(axis=1)
        return np.where(passed < chances.shape[1], passed, -1), chances**2


class SecretDraw(Lottery):
    """The ticket is drawn a round early and remembered, so an adversary must not see the memory."""

    memory_size = 1

    def entry_fees(self, opening: vim_env.Opening) -> Floats:
        opening.memory[:, 0] = opening.random.uniform()
        return super().entry_fees(opening)

    def ticket(self, round: vim_env.Round) -> Floats:
        sealed = round.memory.copy()
        round.memory[:, 0] = round.random.uniform()
        return sealed


class RareBill(vim_env.Mechanism):
    """One sale in a million is billed, at a million times the second price."""

    def allocate(self, round: vim_env.Round) -> Outcome:
        winner, bills = vim_env.second_price(round.bids)
        return winner, np.where(round.random.uniform(1) < 1e-6, 1e6 * bills, 0.0)
