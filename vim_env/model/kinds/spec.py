"""The keys of a scenario file that all models share."""

import unicodedata
from abc import abstractmethod
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from vim_env.base.errors import InputError
from vim_env.model import priors
from vim_env.model.bidder import Bidder
from vim_env.model.chain import Chain
from vim_env.model.curves import power_curve
from vim_env.model.kinds import limits


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


Positive = Annotated[float, Field(gt=0)]
Whole = Annotated[int, BeforeValidator(_whole)]
# A long list of wrong entries is reported by its first alone.
Row = Annotated[list[float], Field(fail_fast=True)]
Matrix = Annotated[list[Row], Field(fail_fast=True)]


class Spec(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


class _Range(Spec):
    low: float = 0.0
    high: float


class UniformSpec(_Range):
    kind: Literal["uniform"]

    def build(self) -> priors.Prior:
        return priors.Uniform(self.low, self.high)


class BetaSpec(_Range):
    kind: Literal["beta"]
    a: Positive
    b: Positive

    def build(self) -> priors.Prior:
        return priors.Beta(self.low, self.high, self.a, self.b)


class ExponentialSpec(_Range):
    kind: Literal["exponential"]
    rate: Positive

    def build(self) -> priors.Prior:
        return priors.Exponential(self.low, self.high, self.rate)


class NormalSpec(_Range):
    kind: Literal["normal"]
    mean: float
    std: Positive

    def build(self) -> priors.Prior:
        return priors.Normal(self.low, self.high, self.mean, self.std)


PriorSpec = UniformSpec | BetaSpec | ExponentialSpec | NormalSpec


class BidderSpec(Spec):
    """One `[[bidders]]` table. A model adds its own keys and builds the bidder from them."""

    name: str = ""
    count: Whole = Field(default=1, ge=1, le=limits.BIDDERS)

    @property
    def label(self) -> str:
        return unicodedata.normalize("NFC", self.name)

    @abstractmethod
    def checked_size(self) -> limits.Size:
        """Return the size of the chain without building it, if that is within the limits."""

    @abstractmethod
    def build(self) -> Bidder: ...


class TypedBidderSpec(BidderSpec):
    """A model in which the bidder has a type θ."""

    prior: PriorSpec = Field(discriminator="kind")
    theta_power: Positive = 1.0

    def _bidder(self, chain: Chain, b: Any, **value: Any) -> Bidder:
        prior, curve = self.prior.build(), power_curve(self.theta_power)
        if self.theta_power * np.log10(prior.high) > limits.VALUE_DIGITS:
            raise InputError(
                f"prior.high is {prior.high:g} and theta_power is {self.theta_power:g}; the limit "
                f"on θ^p is 1e{limits.VALUE_DIGITS}. Lower either."
            )
        return Bidder(prior, chain, b, curve=curve, name=self.label, **value)
