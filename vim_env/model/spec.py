"""The keys of a scenario file that all models share."""

from abc import abstractmethod
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from vim_env.model import priors
from vim_env.model.bidder import Bidder
from vim_env.model.chain import Chain
from vim_env.model.curves import power_curve

Positive = Annotated[float, Field(gt=0)]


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


class BidderSpec(Spec):
    """One `[[bidders]]` table. A model adds its own keys and builds the bidder from them."""

    name: str = ""
    count: int = Field(default=1, ge=1)
    prior: UniformSpec | BetaSpec | ExponentialSpec | NormalSpec = Field(discriminator="kind")
    theta_power: Positive = 1.0

    @abstractmethod
    def build(self) -> Bidder: ...

    def _bidder(self, chain: Chain, b: Any, **value: Any) -> Bidder:
        curve = power_curve(self.theta_power)
        return Bidder(self.prior.build(), chain, b, curve=curve, name=self.name, **value)
