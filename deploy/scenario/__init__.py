"""Fault stories that check themselves. `bvc scenario` and the file format are the public face.

It may import `protocol`, `node`, `deploy`, `deploy/local`, `deploy/compose` and `deploy/run`.
"""
