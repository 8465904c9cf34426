"""One cluster for tests, with its faults and its checker, on processes or in containers.

`LocalCluster` and the pytest fixture `bvc_cluster` are its public face. Every run of pytest imports this file
and `plugin`, so neither loads anything more until a test asks for a cluster.

It may import `geometry`, `protocol`, `node`, `deploy`, `deploy/local` and `deploy/compose`.
"""
