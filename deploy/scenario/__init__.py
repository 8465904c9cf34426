"""Scripts of faults for a cluster of `testing`. `bvc scenario` and the file format are the public face.

It may import `protocol`, `node`, `deploy`, `deploy/run` and `deploy/testing`.
"""
