"""Five sensors report temperature and humidity, and a display follows the agreed readings. One is dead."""

import asyncio
import random
from contextlib import aclosing

from bvc.deploy import LocalCluster

TICKS = 10


async def sense(cluster: LocalCluster, node: int) -> None:
    noise = random.Random(node)
    async with cluster.async_client(node) as client:
        for tick in range(TICKS):
            reading = (20 + tick / 2 + noise.uniform(-0.2, 0.2), 45 - tick + noise.uniform(-1, 1))
            # This does not wait for the decision, so several instances can be under way at once.
            await client.propose(f"tick-{tick}", reading)
            await asyncio.sleep(0.05)


async def display(cluster: LocalCluster, node: int) -> None:
    async with cluster.async_client(node) as client, aclosing(client.decisions()) as outcomes:
        for _ in range(TICKS):
            outcome = await anext(outcomes)
            if outcome.decision is None:
                raise SystemExit(f"{outcome.instance} {outcome.status}: {outcome.reason}")
            temperature, humidity = outcome.decision
            print(f"{outcome.instance}: temperature {temperature:.2f}, humidity {humidity:.2f}")


async def follow(cluster: LocalCluster) -> None:
    async with asyncio.timeout(60):
        await asyncio.gather(display(cluster, 0), *(sense(cluster, node) for node in range(4)))


def main() -> None:
    with LocalCluster(nodes=5, faults=1, dim=2) as cluster:
        cluster.kill(4)
        asyncio.run(follow(cluster))


if __name__ == "__main__":
    main()
