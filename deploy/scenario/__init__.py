"""Fault stories that check themselves. `bvc scenario` and the file format are the public face."""
