"""A training run's curve, for TensorBoard."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from vim_agents.training.learners import Learner
from vim_agents.training.results import CurvePoint
from vim_env.base.errors import InputError


def require_tensorboard() -> Any:
    """Return torch's writer of logs."""
    try:
        from torch.utils.tensorboard import SummaryWriter
    except ImportError:
        raise InputError(
            "Logging needs TensorBoard; install it with: pip install tensorboard"
        ) from None
    return SummaryWriter


class Log:
    def __init__(self, folder: Path) -> None:
        self._writer = require_tensorboard()(folder)

    def add(self, points: Iterable[CurvePoint], learners: Sequence[Learner], steps: int) -> None:
        """Write these points, and stable-baselines3's statistics as they are after `steps`."""
        add = self._writer.add_scalar
        for point in points:
            add("revenue", point.revenue.mean, point.steps)
            for each in point.bidders:
                add(f"utility/bidder_{each.bidder}", each.utility.mean, point.steps)
            for learner in learners:
                gains = [each.gain.mean for each in point.bidders if each.bidder in learner.seats]
                add(f"gain/{learner.name}", sum(gains) / len(gains), point.steps)
        for learner in learners:
            for name, value in learner.statistics.items():
                add(f"{name}/{learner.name}", value, steps)
        self._writer.flush()

    def close(self) -> None:
        self._writer.close()
