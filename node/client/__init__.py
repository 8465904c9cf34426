"""The two clients of the HTTP API, and checking a certificate. They load no server.

It may import `protocol`, `node` and `node/config`.
"""
