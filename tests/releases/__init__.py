"""The guard: what users wrote against a release, or stored with it, keeps working.

To add a release, add its version and commit to `RELEASES`, run `.venv/bin/python -m tests.releases`, and
commit the list that this writes, `VERSION.txt`. A list is never edited by hand: if a test here fails, mend
the code. The tests take each release's code from git, so they need a clone with its history.
"""

RELEASES = {
    "0.1.0": "10eb428800da312a6e75349f7799e206d6a4ae0c",
    "0.2.0": "5ec834d751302a18355c358c2627a0ca2bb16cc9",
}
