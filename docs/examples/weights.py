"""Six analysts agree on portfolio weights that sum to 1, although one of them lies."""

from statistics import median

from bvc.deploy import LocalCluster

ASSETS = ("stocks", "bonds", "gold", "cash")
PROPOSALS = [
    (0.70, 0.10, 0.10, 0.10),
    (0.10, 0.70, 0.10, 0.10),
    (0.15, 0.10, 0.65, 0.10),
    (0.20, 0.15, 0.05, 0.60),
    (0.40, 0.35, 0.15, 0.10),
    (0.05, 0.05, 0.85, 0.05),
]


def show(name: str, weights: list[float]) -> None:
    parts = "  ".join(f"{asset} {weight:.3f}" for asset, weight in zip(ASSETS, weights, strict=True))
    print(f"{name:8}  {parts}  sum {sum(weights):.3f}")


def main() -> None:
    # The last weight follows from the others, so simplex validity needs six nodes where hull needs seven.
    with LocalCluster(nodes=6, faults=1, dim=4, validity="simplex", byzantine={5: "equivocate"}) as cluster:
        for node, weights in enumerate(PROPOSALS):
            cluster.client(node).propose("portfolio", weights)
        answer = cluster.client(0).get("portfolio", wait=60)
    if answer is None or answer.decision is None:
        raise SystemExit("no decision")
    show("median", [median(column) for column in zip(*PROPOSALS, strict=True)])
    show("decision", list(answer.decision))


if __name__ == "__main__":
    main()
