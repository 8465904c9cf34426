"""Record what each release offers, from its own code."""

from . import RELEASES
from .promises import list_path, offered_by

for release in RELEASES:
    list_path(release).write_text(offered_by(release), "utf-8")
    print(f"Wrote {list_path(release)}.")
