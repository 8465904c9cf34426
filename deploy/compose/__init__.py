"""A cluster in containers, under Docker Compose. `bvc compose` is its public face.

It may import `protocol`, `node` and `deploy`.
"""
