"""The small part of MATLAB that case files use: tables, arithmetic, indexing and ``if``."""

from tieline.grid.readers.matlab.script import Script

__all__ = ["Script"]
