"""The HTTP API of a running node: the server, its routes, and their OpenAPI description.

It may import `geometry`, `protocol`, `node`, `node/config` and `node/network`.
"""
