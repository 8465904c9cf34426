"""`python -m bvc.deploy.scenario.relay`, another name for `python -m bvc.deploy.relay`."""

from ..relay import Condition, Link, Relay, Route, main

__all__ = ["Condition", "Link", "Relay", "Route"]

if __name__ == "__main__":
    main()
