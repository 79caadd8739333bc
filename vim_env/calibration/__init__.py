"""From an ad platform's report to a scenario."""

from vim_env.calibration.run import Calibration, calibrate

__all__ = ["Calibration", "calibrate"]
