"""`bvc` under a sampling profiler. SIGRTMIN starts it, and SIGRTMAX writes the stacks beside the node's log.

It samples CPU time, so unlike cProfile it neither counts waiting for a core nor inflates small functions.
"""

import json
import signal
import sys
from collections import Counter
from pathlib import Path

PROFILE_FILE = "profile.json"

_stacks = Counter()


def _sample(_, frame):
    line, codes = frame.f_lineno, []
    while frame:
        codes.append(frame.f_code)
        frame = frame.f_back
    _stacks[line, tuple(codes)] += 1


def _write(*_):
    signal.setitimer(signal.ITIMER_PROF, 0)
    stacks = [
        (count, line, [f"{'/'.join(Path(code.co_filename).parts[-2:])} {code.co_qualname}" for code in codes])
        for (line, codes), count in _stacks.items()
    ]
    draft = Path(sys.argv[2], "profile.draft")
    draft.write_text(json.dumps(stacks))
    draft.rename(draft.with_name(PROFILE_FILE))


if __name__ == "__main__":
    from bvc.cli import main

    signal.signal(signal.SIGPROF, _sample)
    signal.signal(signal.SIGRTMIN, lambda *_: signal.setitimer(signal.ITIMER_PROF, 0.001, 0.001))
    signal.signal(signal.SIGRTMAX, _write)
    main()
