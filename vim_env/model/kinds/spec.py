"""The keys of a scenario file that all models share."""

import unicodedata
from abc import abstractmethod
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag

from vim_env.base.errors import InputError
from vim_env.model import priors, spending
from vim_env.model.bidder import Bidder
from vim_env.model.chain import Chain
from vim_env.model.curves import power_curve
from vim_env.model.kinds import limits


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


PRIOR_EXAMPLE = 'prior = { kind = "uniform", high = 1.0 }'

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


class LogNormalSpec(_Range):
    kind: Literal["lognormal"]
    median: Positive
    sigma: Positive

    def build(self) -> priors.Prior:
        return priors.LogNormal(self.low, self.high, self.median, self.sigma)


class HistogramSpec(Spec):
    kind: Literal["histogram"]
    edges: Row = Field(min_length=2, max_length=limits.BINS + 1)
    weights: list[Annotated[float, Field(ge=0)]] = Field(fail_fast=True)

    def build(self) -> priors.Prior:
        edges = self.edges
        weights = np.array(self.weights)
        for at in np.flatnonzero(np.diff(edges) <= 0)[:1]:
            raise InputError(
                f"prior.edges has {edges[at + 1]:g} after {edges[at]:g}; each edge must be above "
                "the one before it."
            )
        if len(weights) != len(edges) - 1:
            raise InputError(
                f"prior.weights has {len(weights)} entries; it needs {len(edges) - 1}, one for "
                f"each bin between the {len(edges)} edges."
            )
        if not weights.any():
            raise InputError("prior.weights are all 0; at least one bin needs a weight.")
        weights /= weights.max()
        masses = tuple((weights / weights.sum()).tolist())
        return priors.Histogram(edges[0], edges[-1], tuple(edges), masses)


PriorSpec = UniformSpec | BetaSpec | ExponentialSpec | NormalSpec | LogNormalSpec | HistogramSpec


def distribution(key: str, spec: PriorSpec, signed: bool = False) -> priors.Prior:
    """Build the distribution under that key. Only a `signed` one may reach below 0."""
    with priors.named(key):
        built = spec.build()
        if isinstance(spec, HistogramSpec) and built.low < 0 and not signed:
            raise InputError(f"prior.edges start at {built.low:g}; none may be below 0.")
        if np.log10(max(built.high, -built.low)) > limits.VALUE_DIGITS and key != "prior":
            raise InputError(f"prior.high is {built.high:g}; the limit is 1e{limits.VALUE_DIGITS}.")
        return built if signed else built.require_not_negative()


def _form_of_limit(given: object) -> str:
    return "table" if isinstance(given, dict | Spec) else "number"


Limit = Annotated[
    Annotated[float, Tag("number")]
    | Annotated[PriorSpec, Field(discriminator="kind"), Tag("table")],
    Discriminator(_form_of_limit),
]
"""A budget or a target: a public number, or the distribution of a private one."""


class ReportsSpec(Spec):
    """An end that is left out is the prior's."""

    low: float | None = None
    high: float | None = None

    def build(self, prior: priors.Prior) -> tuple[float, float] | None:
        if self.low is None and self.high is None:
            return None
        low = prior.low if self.low is None else self.low
        return low, prior.high if self.high is None else self.high


class BidderSpec(Spec):
    """One `[[bidders]]` table. A model adds its own keys and builds the bidder from them."""

    name: str = ""
    count: Whole = Field(default=1, ge=1, le=limits.BIDDERS)
    budget: Limit | None = None
    target: Limit | None = None
    cost_of_money: float | None = None
    reports: ReportsSpec = ReportsSpec()

    @property
    def label(self) -> str:
        return unicodedata.normalize("NFC", self.name)

    @abstractmethod
    def checked_size(self) -> limits.Size:
        """Return the size of the chain without building it, if that is within the limits."""

    @abstractmethod
    def build(self) -> Bidder: ...

    @property
    def has_spending_keys(self) -> bool:
        return any(getattr(self, key) is not None for key in spending.KEYS)

    def _shared_arguments(self, prior: priors.Prior) -> dict[str, Any]:
        """Return the arguments of `Bidder` that are the same in every model."""
        arguments: dict[str, Any] = {"name": self.label, "cost_of_money": self.cost_of_money}
        type_distribution = prior
        for key in "budget", "target":
            arguments[key] = getattr(self, key)
            if isinstance(arguments[key], Spec):
                type_distribution = arguments[key] = distribution(key, arguments[key])
        return arguments | {"reports": self.reports.build(type_distribution)}


class TypedBidderSpec(BidderSpec):
    """A model in which a type θ enters the value, if the bidder has a prior."""

    prior: PriorSpec | None = Field(default=None, discriminator="kind")
    theta_power: Positive = 1.0

    def _bidder(self, chain: Chain, b: Any, **value: Any) -> Bidder:
        if self.prior is None:
            self._require_no_need_of_prior()
            return Bidder(None, chain, b, **self._shared_arguments(priors.NO_TYPE), **value)
        prior = distribution("prior", self.prior)
        highest_report = max(self.reports.high or 0.0, prior.high)
        for key, high in ("prior", prior.high), ("reports", highest_report):
            if self.theta_power * np.log10(high) > limits.VALUE_DIGITS:
                raise InputError(
                    f"{key}.high is {high:g} and theta_power is {self.theta_power:g}; the limit "
                    f"on θ^p is 1e{limits.VALUE_DIGITS}. Lower either."
                )
        curve = power_curve(self.theta_power)
        return Bidder(prior, chain, b, curve=curve, **self._shared_arguments(prior), **value)

    def _require_no_need_of_prior(self) -> None:
        if not self.has_spending_keys:
            raise InputError(f"prior is missing; add it, as in {PRIOR_EXAMPLE}.")
        if "theta_power" in self.model_fields_set:
            raise InputError("theta_power has no meaning without a prior; remove it.")
