"""`bvc run` and `bvc plan`: what a shape needs, and feeding a table to a cluster at a pace that it can bear.

It may import `geometry`, `protocol`, `node`, `deploy`, `deploy/tables` and `deploy/testing`.
"""
