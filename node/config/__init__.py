"""A node's directory: the cluster file, settings, keys and addresses, and making them.

It may import `protocol`, and `errors` and `limits` from `node`.
"""
