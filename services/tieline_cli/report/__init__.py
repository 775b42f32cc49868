"""The HTML report: one file that shows a round with the dashboard's own code."""

from tieline_cli.report.file import ReportOption, require_writable, write_report, write_simulation
from tieline_cli.report.sources import from_comparison, from_dso, from_service

__all__ = [
    "ReportOption",
    "from_comparison",
    "from_dso",
    "from_service",
    "require_writable",
    "write_report",
    "write_simulation",
]
