"""HOST:PORT."""

import ipaddress
import re
from typing import NamedTuple, Self

from ...protocol import ConfigurationError

DEFAULT_PEER_PORT = 7400
DEFAULT_API_ADDRESS = "127.0.0.1:7401"

_ADDRESS = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|((?:[\w-]{1,63}\.)*[\w-]{1,63}\.?)):([0-9]{1,5})", re.ASCII)
_LOOPBACK_OF_WILDCARD = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str, *, listening: bool = False) -> Self:
        """A listener may ask for port 0, which is any free one."""
        match = _ADDRESS.fullmatch(text.strip())
        if not match or not (0 if listening else 1) <= int(match[3]) <= 65535:
            raise ConfigurationError(
                f"{text!r} is not HOST:PORT, such as 127.0.0.1:7400 or [::1]:7400, with a port up to 65535"
            )
        return cls(match[1] or match[2], int(match[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def listeners(self) -> list["Address"]:
        """Where to listen so as to be reached here. Behind NAT, a host does not own its public address."""
        if self.loopback:
            return [self]
        wildcards = {4: Address("0.0.0.0", self.port), 6: Address("::", self.port)}
        try:
            return [wildcards[ipaddress.ip_address(self.host).version]]
        except ValueError:
            # Peers may resolve a name to either family, whatever it stands for here.
            return list(wildcards.values())

    def local_url(self, *, tls: bool) -> str:
        """How a client on the same host reaches a server that listens here."""
        host = _LOOPBACK_OF_WILDCARD.get(self.host, self.host)
        return f"{'https' if tls else 'http'}://{Address(host, self.port)}"
