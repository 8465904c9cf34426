"""Only what the proofs speak of: each algorithm as a Machine, and the parts that they share.

Nothing here is public.

It may import `protocol` and `protocol/pacing`.
"""
