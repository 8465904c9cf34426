"""Links between peers: dialling, TLS, framing, and each peer's share of the CPU. It never reads a frame.

It may import `protocol`, `node` and `node/config`.
"""
