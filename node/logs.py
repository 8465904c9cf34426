"""Events with fields, rate-limited, one line each whatever a peer or a client put in them."""

import json
import logging
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial

from .streams import lost_lines, spool_stderr

# Of one event about one peer for one reason, this many lines are written in each period.
LINES_PER_PERIOD = 5
PERIOD_SECONDS = 30.0
MAX_FIELD_CHARACTERS = 1000

_BARE = re.compile(r"[\w.:/\[\]-]+", re.ASCII)


@dataclass(slots=True)
class _Allowance:
    since: float
    written: int = 0
    suppressed: int = 0


class RateLimit(logging.Filter):
    """The next line after a gap says how many were left out. The keys never hold an outsider's text."""

    def __init__(self) -> None:
        super().__init__()
        self._allowances: dict[object, _Allowance] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        key = (record.levelno, getattr(record, "bvc_subject", None))
        allowance = self._allowances.setdefault(key, _Allowance(record.created))
        if abs(record.created - allowance.since) >= PERIOD_SECONDS:
            allowance.since, allowance.written = record.created, 0
        if allowance.written >= LINES_PER_PERIOD:
            allowance.suppressed += 1
            return False
        allowance.written += 1
        record.suppressed, allowance.suppressed = allowance.suppressed, 0
        return True


LOGGER = logging.getLogger("bvc.node")
LOGGER.addFilter(RateLimit())


class Log:
    """`event`, `topic`, `peer` and `reason` must come from fixed sets. Other fields may hold anything."""

    def __init__(self, node: str, topic: str | None = None) -> None:
        self._own = {"node": node, "topic": topic}
        self.info = partial(self._write, logging.INFO)
        self.warning = partial(self._write, logging.WARNING)
        self.error = partial(self._write, logging.ERROR)

    def _write(self, level: int, event: str, cause: BaseException | None = None, **given: object) -> None:
        if LOGGER.isEnabledFor(level):
            fields = {
                name: value if isinstance(value, int | float) else str(value)[:MAX_FIELD_CHARACTERS]
                for name, value in {**self._own, **given}.items()
                if value is not None
            }
            failure = cause and (type(cause), cause, cause.__traceback__)
            record = LOGGER.makeRecord(
                LOGGER.name, level, __file__, 0, "%s %s", (event, _pairs(fields)), failure
            )
            subject = (event, *map(fields.get, ("node", "topic", "peer", "reason")))
            # Not as `extra`, which raises if the host's record factory has set one of these names.
            vars(record).update(event=event, fields=fields, bvc_subject=subject)
            LOGGER.handle(record)


def _pairs(fields: Mapping[str, object]) -> str:
    return " ".join(
        f"{name}={value if _BARE.fullmatch(str(value)) else json.dumps(value)}"
        for name, value in fields.items()
    )


class Formatter(logging.Formatter):
    def __init__(self, log_format: str) -> None:
        super().__init__()
        self._json = log_format == "json"
        self._lost = 0

    def format(self, record: logging.LogRecord) -> str:
        at = (
            datetime.fromtimestamp(record.created, UTC)
            .isoformat(timespec="milliseconds")
            .replace("+00:00", "Z")
        )
        event = getattr(record, "event", record.name)
        fields: dict[str, object] = dict(
            getattr(record, "fields", None) or {"detail": record.getMessage()[:MAX_FIELD_CHARACTERS]}
        )
        if suppressed := getattr(record, "suppressed", 0):
            fields["suppressed"] = suppressed
        # A total, since the line that reports a loss may be lost itself.
        if (lost := lost_lines()) != self._lost:
            fields["lost_lines"] = self._lost = lost
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        if self._json:
            return json.dumps({"time": at, "level": record.levelname.lower(), "event": event, **fields})
        return f"{at} {record.levelname:<7} {event} {_pairs(fields)}"


def configure_logging(log_format: str, level: str) -> None:
    """For a process that is only a daemon. An embedded node leaves this to its host."""
    spool_stderr()
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(Formatter(log_format))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    LOGGER.setLevel(level.upper())
