"""A service's resident size, as Linux reports it."""

import re
from pathlib import Path

from tieline_federation.launcher import Operator


def peak_mb(operator: Operator | None = None) -> float:
    """By default, of this process."""
    return _status_mb(operator, "VmHWM")


def resident_mb(operator: Operator) -> float:
    return _status_mb(operator, "VmRSS")


def _status_mb(operator: Operator | None, key: str) -> float:
    status = Path(f"/proc/{operator.process.pid if operator else 'self'}/status").read_text()
    return int(re.findall(rf"{key}:\s*(\d+) kB", status)[0]) * 1024 / 1e6
