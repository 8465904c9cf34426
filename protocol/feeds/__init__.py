"""Feeds: readings that come at any time, turned into one instance for each period. Nothing here is public.

They stand above the replica, as a client does. `ticker` has the rules, and is given the wall clock.

It may import `protocol`, `protocol/replica` and `protocol/replica/storage`.
"""
