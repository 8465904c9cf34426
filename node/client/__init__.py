"""The two clients of the HTTP API. They load no server.

It may import `protocol`, `node` and `node/config`.
"""
