"""torch's Adam on all of a network's parameters at once, as one vector.

A small network's step is mostly the overhead of handling each tensor. `torch.optim.Adam` also
imports torch's compiler, which takes longer than a short training.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim.adam import adam


class FlatAdam:
    """It has what stable-baselines3 asks of an optimizer. `flat` holds every parameter."""

    def __init__(self, parameters: Iterable[Tensor], lr: float, eps: float, fused: bool) -> None:
        parts = list(parameters)
        self.flat = nn.Parameter(nn.utils.parameters_to_vector(parts).detach())
        self._gradient = self.flat.grad = torch.zeros_like(self.flat)
        sizes = [part.numel() for part in parts]
        views = zip(parts, self.flat.data.split(sizes), self._gradient.split(sizes), strict=True)
        for part, values, gradient in views:
            part.data = values.view_as(part)
            part.grad = gradient.view_as(part)
        self.param_groups: list[dict[str, Any]] = [{"lr": lr, "eps": eps, "fused": fused}]
        self._moments = [torch.zeros_like(self._gradient)], [torch.zeros_like(self._gradient)]
        self._steps = torch.zeros(())

    @property
    def state(self) -> dict[str, Tensor]:
        """What it remembers of earlier steps. Writing to these tensors changes it."""
        first, second = self._moments
        return {"first moment": first[0], "second moment": second[0], "steps": self._steps}

    def zero_grad(self) -> None:
        self._gradient.zero_()

    def step(self) -> None:
        adam(
            [self.flat.data], [self._gradient], *self._moments, [], [self._steps], beta1=0.9,
            beta2=0.999, weight_decay=0.0, amsgrad=False, maximize=False, **self.param_groups[0],
        )  # fmt: skip
