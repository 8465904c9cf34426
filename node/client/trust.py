"""Whom a client trusts for https."""

import re
import ssl
from pathlib import Path

from ...protocol import ConfigurationError
from ..config.files import StrPath

_CERTIFICATE = re.compile(rb"-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----", re.DOTALL)


def trusting(ca_file: StrPath | None) -> ssl.SSLContext:
    """The authorities in the file, or else the system's."""
    try:
        return _lenient(ssl.create_default_context(cafile=ca_file))
    except OSError as error:
        raise ConfigurationError(f"cannot load certificates from {ca_file}: {error.strerror}") from None


def pinning(path: Path) -> ssl.SSLContext:
    """The file's first certificate alone, under any name. Those after it are issuers, who sign for others."""
    try:
        if not (first := _CERTIFICATE.search(path.read_bytes())):
            raise ConfigurationError(f"{path} holds no certificate in PEM form")
        context = ssl.create_default_context(cadata=first[0].decode("ascii", "ignore"))
    except OSError as error:
        raise ConfigurationError(f"cannot load certificates from {path}: {error.strerror}") from None
    context.check_hostname = False
    return _lenient(context)


def _lenient(context: ssl.SSLContext) -> ssl.SSLContext:
    """The same on every Python. From 3.13, the default refuses a private CA as `openssl req` makes it."""
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context
