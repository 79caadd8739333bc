"""Run a command on two cores, and print what it cost, its worker processes included, as JSON.

This is a small process of its own, as a child's peak memory begins at the size of its parent.
"""

import ctypes
import json
import os
import resource
import subprocess
import sys
import time
from contextlib import suppress

_PR_SET_CHILD_SUBREAPER = 36


def main() -> None:
    if sys.platform == "linux":
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
        # Adopt the workers that outlive the command: only a process that is waited for counts.
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    start = time.perf_counter()
    with subprocess.Popen(sys.argv[1:], stdout=subprocess.PIPE, text=True) as command:
        output = command.communicate()[0]
    wall = time.perf_counter() - start
    with suppress(ChildProcessError):
        while True:
            os.wait()
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    megabytes = used.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    costs = {"wall": wall, "cpu": used.ru_utime + used.ru_stime, "megabytes": megabytes}
    print(json.dumps({**costs, "status": command.returncode, "output": output}))


if __name__ == "__main__":
    main()
