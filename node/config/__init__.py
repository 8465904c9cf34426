"""A node's directory: the cluster file, settings, keys and addresses, and making them.

It may import `protocol`, `node/errors` and `node/limits`.
"""
