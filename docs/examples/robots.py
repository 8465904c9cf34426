"""Five robots choose a meeting point. One claims to be far away, and cannot lure the others there."""

from bvc.deploy import LocalCluster
from bvc.geometry import hull_distance

POSITIONS = [(0.0, 0.0), (40.0, 5.0), (35.0, 30.0), (5.0, 25.0), (20.0, 10.0)]


def main() -> None:
    with LocalCluster(nodes=5, faults=1, dim=2, byzantine={4: "outlier"}) as cluster:
        for robot, position in enumerate(POSITIONS):
            cluster.client(robot).propose("meeting", position)
        honest_positions = [POSITIONS[robot] for robot in cluster.honest]
        # Each robot asks only its own node.
        for robot in cluster.honest:
            answer = cluster.client(robot).get("meeting", wait=60)
            if answer is None or answer.decision is None:
                raise SystemExit(f"robot {robot} has no decision")
            x, y = answer.decision
            outside = float(hull_distance(answer.decision, honest_positions))
            print(
                f"robot {robot} goes to ({x:.2f}, {y:.2f}), {outside:.2f} m outside the honest robots' hull"
            )


if __name__ == "__main__":
    main()
