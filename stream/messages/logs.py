"""Structured logs on standard error: a fixed message, and the particulars as fields."""

import json
import logging
import sys
from datetime import UTC, datetime
from typing import Any

_LOGGER = logging.getLogger("gridverdict")


def info(message: str, **fields: Any) -> None:
    _LOGGER.info(message, extra={"fields": fields})


def debug(message: str, **fields: Any) -> None:
    _LOGGER.debug(message, extra={"fields": fields})


def warning(message: str, **fields: Any) -> None:
    _LOGGER.warning(message, extra={"fields": fields})


def error(message: str, trace: BaseException | None = None, **fields: Any) -> None:
    _LOGGER.error(message, exc_info=trace, extra={"fields": fields})


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"
        level = record.levelname.lower()
        fields = getattr(record, "fields", {})
        trace = self.formatException(record.exc_info) if record.exc_info else None
        if self._as_json:
            entry = {"time": moment, "level": level, "message": record.getMessage(), **fields}
            return json.dumps(entry | ({"trace": trace} if trace else {}), default=str)
        pairs = (f"{name}={json.dumps(value, default=str, ensure_ascii=False)}" for name, value in fields.items())
        return " ".join((moment, f"{level:7}", record.getMessage(), *pairs)) + (f"\n{trace}" if trace else "")


class _ClientErrors(logging.Handler):
    """Keeps the latest cause of a failed connection, and lowers aiokafka's logs to the debug level.

    aiokafka logs the cause many times a second, but leaves it out of the error that it raises.
    """

    latest = ""

    def emit(self, record: logging.LogRecord) -> None:
        if record.getMessage().startswith(("Unable connect", "Unable to request metadata")):
            self.latest = record.getMessage()
        debug("kafka client", detail=record.getMessage())


client_errors = _ClientErrors()


def capture_client_logs() -> None:
    client = logging.getLogger("aiokafka")
    client.setLevel(logging.WARNING)  # below this it logs payloads and the SASL exchange
    client.handlers = [client_errors]
    client.propagate = False


def configure(log_format: str, log_level: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(log_format == "json" or (log_format == "auto" and not sys.stderr.isatty())))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    _LOGGER.setLevel(log_level.upper())
