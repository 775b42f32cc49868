"""Logs are one JSON object a line, on standard error. A line about a round has its id."""

import json
import logging
from contextvars import ContextVar
from datetime import UTC, datetime

current_round: ContextVar[str | None] = ContextVar("current_round", default=None)

_BUILT_IN = {*vars(logging.makeLogRecord({})), "message", "color_message"}


class JsonFormatter(logging.Formatter):
    def __init__(self, operator: str) -> None:
        super().__init__()
        self._operator = operator

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "operator": self._operator,
            "round": current_round.get(),
            "event": record.getMessage(),
            "traceback": self.formatException(record.exc_info) if record.exc_info else None,
        }
        line |= {name: value for name, value in vars(record).items() if name not in _BUILT_IN}
        return json.dumps({k: v for k, v in line.items() if v is not None}, default=str)


def configure(operator: str, level: str) -> None:
    """Libraries log their warnings; Tieline logs from ``level`` up."""
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter(operator))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for package in ("tieline.protocol", "tieline_service", "tieline_dso", "tieline_tso"):
        logging.getLogger(package).setLevel(level.upper())
