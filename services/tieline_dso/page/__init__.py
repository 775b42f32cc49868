"""A DSO's own page: static files that use the REST API and nothing else."""

from pathlib import Path

PAGE = Path(__file__).parent / "static"

__all__ = ["PAGE"]
