"""Agreeing on a table of inputs with real daemons, through their API alone, and checking what comes back."""

import asyncio
import hashlib
import re
import time
from collections.abc import Callable, Container, Mapping, Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import replace

from ...node import Instance, Unreachable
from ...protocol import Conflict, InvalidInput, OperationError, Parameters
from ...protocol.vectors import Vector, check_input
from ..results import InstanceResult, check_instance, total_misbehaviour
from ..tables import Table
from ..testing.cluster import LocalCluster
from . import capacity
from .throttle import Throttle

# How soon a daemon's death is noticed.
_WATCH_SECONDS = 0.25
_LONGEST_WAIT_SECONDS = 30.0


def run_table(
    table: Table,
    parameters: Parameters,
    byzantine: Mapping[int, str],
    *,
    keep_trace: bool = False,
    timeout_seconds: float | None = None,
    on_result: Callable[[InstanceResult], None] = lambda _: None,
) -> list[InstanceResult]:
    """Start a daemon for each of the table's nodes, agree on every instance, and stop.

    `on_result` is given each result as it comes, in the table's order. Only those returned have misbehaviour.
    """
    # The directory is temporary, so nothing in it has to outlast a power cut.
    settings = {
        "keep_trace": keep_trace,
        "fsync": False,
        "expiry_seconds": capacity.expiry_seconds(parameters),
    }
    with LocalCluster(parameters, byzantine=byzantine, settings=settings) as cluster:
        run = Run(cluster, table.nodes, timeout_seconds)
        results = asyncio.run(run.agree_on(table.instances, on_result))
        caught = misbehaviour_seen(cluster, table.nodes)
    return [replace(result, misbehaviour=caught) for result in results]


def check_inputs(table: Table, parameters: Parameters) -> None:
    """Refuse, by its row and column, the first input that a node would."""
    for instance, inputs in table.instances.items():
        for node, vector in inputs.items():
            try:
                check_input(parameters, vector)
            except InvalidInput as error:
                problem = re.sub(
                    r"^input\[(\d+)\]", lambda m: f"column {table.columns[int(m[1])]!r}", str(error)
                )
                raise InvalidInput(f"{table.where(instance, node)}: {problem}") from None


def misbehaviour_seen(cluster: LocalCluster, names: Sequence[str]) -> dict[str, dict[str, int]]:
    """By culprit and kind, summed over the honest nodes."""
    caught = total_misbehaviour(cluster.client(node).status()["misbehaviour"] for node in cluster.honest)
    return {names[cluster.names.index(member)]: kinds for member, kinds in caught.items()}


class Run:
    """Feeds a cluster whose nodes are all up. `names` may be any text, as may those of the instances."""

    def __init__(
        self, cluster: LocalCluster, names: Sequence[str], timeout_seconds: float | None = None
    ) -> None:
        self._cluster, self._parameters, self._names = cluster, cluster.parameters, names
        self._liars = {names[node]: behaviour for node, behaviour in cluster.byzantine.items()}
        self._timeout_seconds = timeout_seconds or capacity.patience_seconds(cluster.parameters)
        self._clients = {name: cluster.async_client(node) for node, name in enumerate(names)}
        self._throttle = Throttle(cluster.parameters, self._ask_everyone)

    async def agree_on(
        self,
        instances: Mapping[str, Mapping[str, Vector]],
        on_result: Callable[[InstanceResult], None] = lambda _: None,
    ) -> list[InstanceResult]:
        async with AsyncExitStack() as stack:
            for client in self._clients.values():
                await stack.enter_async_context(client)
            stack.push_async_callback(self._throttle.close)
            tasks = [asyncio.create_task(self._agree(name, inputs)) for name, inputs in instances.items()]
            try:
                for task in tasks:
                    on_result(await self._watching(task))
                return [task.result() for task in tasks]
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)

    async def _ask_everyone(self) -> None:
        honest = [client for node, client in self._clients.items() if node not in self._liars]
        await asyncio.gather(*[client.get("probe") for client in honest])

    async def _watching(self, task: asyncio.Task[InstanceResult]) -> InstanceResult:
        """A daemon's death, with its log, says more than the broken connections that it leaves."""
        while not task.done():
            await asyncio.wait([task], timeout=_WATCH_SECONDS)
            self._cluster.check()
        if isinstance(task.exception(), Unreachable):
            await asyncio.sleep(_WATCH_SECONDS)
            self._cluster.check()
        return task.result()

    async def _agree(self, name: str, inputs: Mapping[str, Vector]) -> InstanceResult:
        instance, needed = _instance_id(name), self._parameters.quorums.available
        async with self._throttle.turn():
            started = time.monotonic()
            if len(inputs) >= needed:
                replies = await self._replies(instance, inputs, started + self._timeout_seconds)
            else:
                reason = (
                    f"only {len(inputs)} of the {len(self._names)} nodes have an input, and {needed} must"
                )
                replies = dict.fromkeys(self._names, Instance(instance, "failed", reason=reason))
            seconds = time.monotonic() - started
        # The exact check can be slow, and must not hold up the proposals of other instances.
        return await asyncio.to_thread(
            check_instance,
            name,
            self._parameters,
            nodes=self._names,
            inputs=inputs,
            byzantine=self._liars,
            replies=replies,
            seconds=seconds,
        )

    async def _replies(
        self, instance: str, inputs: Mapping[str, Vector], deadline: float
    ) -> Mapping[str, Instance | None]:
        honest = [node for node in self._names if node not in self._liars]
        proposers = [node for node in honest if node in inputs]
        quorums = self._parameters.quorums
        # With enough honest inputs a decision is certain to come, even after an expiry.
        passing = {"pending", "expired"} if len(proposers) >= quorums.available else {"pending"}
        lies = [
            asyncio.create_task(self._tell_liar(node, instance, inputs[node]))
            for node in self._liars
            if node in inputs
        ]
        try:
            outcomes = [self._outcome(node, instance, inputs[node], deadline, passing) for node in proposers]
            replies = dict(zip(proposers, await asyncio.gather(*outcomes), strict=True))
            decided = {node for node, reply in replies.items() if reply and reply.decided}
            # The rest learn the decision from f+1 that have it, even if they had given up.
            passing = {"pending", "expired", *["failed"] * (len(decided) >= quorums.one_honest)}
            for node in honest:
                if decided and node not in decided:
                    replies[node] = await self._outcome(node, instance, None, deadline, passing)
                elif node not in inputs:
                    replies[node] = await self._clients[node].get(instance)
            return replies
        finally:
            for lie in lies:
                lie.cancel()

    async def _tell_liar(self, node: str, instance: str, vector: Vector) -> None:
        with suppress(OperationError, Conflict):
            await self._clients[node].propose(instance, vector)

    async def _outcome(
        self, node: str, instance: str, vector: Vector | None, deadline: float, passing: Container[str]
    ) -> Instance | None:
        """Propose the vector, if any, and wait for a status that is not among those `passing`."""

        def wait() -> float:
            return max(0.0, min(_LONGEST_WAIT_SECONDS, deadline - time.monotonic()))

        client, reply = self._clients[node], None
        if vector is not None:
            # The others may have finished without this input.
            with suppress(Conflict):
                reply = await client.propose(instance, vector, wait=wait())
        while reply is None or reply.status in passing:
            if not wait():
                return reply and replace(
                    reply, reason=f"still {reply.status} after {self._timeout_seconds:.3g} s"
                )
            if reply and reply.status != "pending":
                await asyncio.sleep(_WATCH_SECONDS)
            reply = await client.get(instance, wait=wait())
        return reply


def _instance_id(name: str) -> str:
    """A readable start, for the logs, and a digest that keeps apart names which start alike."""
    digest = hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()[:16]
    return "-".join([*re.findall(r"[A-Za-z0-9]+", name[:40]), digest])
