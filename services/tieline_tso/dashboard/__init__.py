"""The TSO's dashboard: static files that use the REST API and nothing else."""

from pathlib import Path

DASHBOARD = Path(__file__).parent / "static"

__all__ = ["DASHBOARD"]
