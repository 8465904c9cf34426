"""What a cluster asks of whatever runs its nodes: `local.daemons`, or `compose.containers`."""

from collections.abc import Collection, Mapping, Sequence
from typing import Protocol

from ..relay import Condition, Link


class Backend(Protocol):
    """A node is an index, and its variables are its settings as BVC_* variables.

    Methods block until what they do has taken effect, and the cluster knows which nodes are running.
    """

    @property
    def poll_seconds(self) -> float: ...

    def addresses(self) -> list[tuple[str, str]]:
        """For each node of a new cluster, where its peers and its clients will find it."""
        ...

    def supply(self, modules: Collection[str]) -> None:
        """Let the daemons import these top-level modules of the user's. It is called before each start."""
        ...

    def start(self, variables: Mapping[int, Mapping[str, str]]) -> None:
        """Their APIs need not answer yet."""
        ...

    def end(self, nodes: Collection[int], *, gently: bool) -> None:
        """With SIGTERM or SIGKILL, paused or not."""
        ...

    def pause(self, nodes: Collection[int]) -> None: ...

    def resume(self, nodes: Collection[int]) -> None: ...

    def replace_store(self, node: int, variables: Mapping[str, str]) -> None:
        """Delete a stopped node's data, and do what its operator must before it can start again."""
        ...

    def ended(self, nodes: Collection[int]) -> dict[int, str]:
        """Those of them that have ended, each with how, as in "exited with code 1"."""
        ...

    def log(self, node: int) -> str:
        """Of all its runs."""
        ...

    def relay(self, links: Collection[Link]) -> None:
        """These links go through the relay, from each node's next start."""
        ...

    def impose(self, conditions: Sequence[Condition]) -> None:
        """Every other link becomes sound."""
        ...

    def reset(self, links: Collection[Link]) -> None:
        """Break the connections that these relayed links have now."""
        ...
