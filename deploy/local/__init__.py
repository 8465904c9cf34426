"""A cluster of daemon processes on this machine. `LocalCluster`, in `testing`, is its public face.

It may import `geometry`, `protocol`, `node` and `deploy`.
"""
