"""A container's health check, given a URL of its own node. The image has no curl."""

import ssl
import sys
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from urllib.parse import urlsplit

from .entrypoint import give_up_root


def _connect(scheme: str, address: str) -> HTTPConnection:
    if scheme == "http":
        return HTTPConnection(address)
    # The certificate need not name the loopback address, and the probe sends no secret.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return HTTPSConnection(address, context=context)


def _main(url: str) -> None:
    give_up_root()
    parts = urlsplit(url)
    connection = _connect(parts.scheme, parts.netloc)
    try:
        connection.request("GET", parts.path)
        response = connection.getresponse()
        print(response.status, response.read().decode())
    except (OSError, HTTPException) as error:
        sys.exit(f"{url} does not answer: {error}")
    sys.exit(response.status != 200)


if __name__ == "__main__":
    _main(sys.argv[1])
