"""A running cluster on one page that keeps itself current. It reads the nodes through their public API.

Any node may be a liar, and so may its API. `client` and `answers` bound what one node can send, `survey`
bounds how long the page waits for it, and the sections say whose word each claim is.

It may import `geometry`, `protocol`, `node`, `deploy` and `deploy/report`.
"""
