"""One node's whole protocol: many instances over unreliable links and a store. Nothing here is public.

It may import `protocol` and `protocol/algorithms`.
"""
