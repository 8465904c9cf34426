"""A cluster, or one member of it, on Kubernetes. `bvc kubernetes` is its public face.

Applying the manifests restarts no pod, since separate StatefulSets would all restart at once. A pod reloads
its changed files by itself (`entrypoint`), and any other change waits for `rollout`, or for the operator.

It may import `protocol`, `node` and `deploy`.
"""
