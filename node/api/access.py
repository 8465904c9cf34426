"""What the API trusts and is trusted by: its tokens and its TLS certificate."""

import hmac
import os
import ssl
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal, NamedTuple, Self

from cryptography import x509

from ...protocol import ConfigurationError
from ..config.directory import NodeConfig
from ..config.files import READ_TOKEN_FILE, TOKEN_FILE, read_token
from ..config.keys import load_identity

Access = Literal["full", "read"]

_WARNING_PERIOD = timedelta(days=14)


class Tokens(NamedTuple):
    full: str
    read: str | None

    @classmethod
    def load(cls, directory: Path) -> Self:
        return cls(read_token(directory / TOKEN_FILE), None).with_read(directory)

    def with_full(self, directory: Path) -> Self:
        return self._replace(full=read_token(directory / TOKEN_FILE))._distinct(directory)

    def with_read(self, directory: Path) -> Self:
        path = directory / READ_TOKEN_FILE
        return self._replace(read=read_token(path) if os.path.lexists(path) else None)._distinct(directory)

    def access(self, token: str) -> Access | None:
        shown = token.encode(errors="replace")
        if hmac.compare_digest(shown, self.full.encode()):
            return "full"
        return "read" if self.read and hmac.compare_digest(shown, self.read.encode()) else None

    def _distinct(self, directory: Path) -> Self:
        if self.full == self.read:
            raise ConfigurationError(
                f"{directory / READ_TOKEN_FILE} and {TOKEN_FILE} hold the same token, so a reader could "
                "propose: write a new one into either with openssl rand -hex 32"
            )
        return self


class ApiCertificate(NamedTuple):
    path: Path
    context: ssl.SSLContext
    starts: datetime
    ends: datetime
    """The chain is valid only while all its certificates are."""

    @classmethod
    def load(cls, config: NodeConfig) -> Self | None:
        if not config.settings.api_tls_certificate:
            return None
        path = config.directory / config.settings.api_tls_certificate
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        load_identity(context, path, config.directory / config.settings.api_tls_key)
        try:
            chain = x509.load_pem_x509_certificates(path.read_bytes())
        except (OSError, ValueError, x509.InvalidVersion) as error:
            raise ConfigurationError(f"cannot read the dates of {path}: {error}") from None
        starts = max(each.not_valid_before_utc for each in chain)
        return cls(path, context, starts, min(each.not_valid_after_utc for each in chain))

    @property
    def problem(self) -> str | None:
        """Why clients will refuse it now."""
        now = datetime.now(UTC)
        if now < self.starts:
            return f"{self.path} is not valid before {self.starts:%F %R} UTC: check this host's clock"
        return self._renew("expired") if now > self.ends else None

    @property
    def warning(self) -> str | None:
        near = datetime.now(UTC) + _WARNING_PERIOD > self.ends
        return self.problem or (self._renew("expires") if near else None)

    def _renew(self, verb: str) -> str:
        return f"{self.path} {verb} at {self.ends:%F %R} UTC: renew it, and then kill -HUP the node"
