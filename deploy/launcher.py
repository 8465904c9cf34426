"""`python -m bvc.deploy.launcher`, the name under which `ps` shows the daemons of a local cluster."""

from .local.launcher import main

if __name__ == "__main__":
    main()
