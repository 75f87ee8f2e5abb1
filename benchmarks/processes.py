"""Runs one measurement in a new process, for its whole time and peak memory."""

import json
import os
import subprocess
import sys
import time
from importlib import import_module
from pathlib import Path


def in_new_process(function, *arguments, **environment):
    """Call a module-level function that returns a dict; add seconds and peak memory to it."""
    command = [sys.executable, "-m", __name__, function.__module__, function.__name__]
    began = time.perf_counter()
    done = subprocess.run(
        [*command, json.dumps(arguments)],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return json.loads(done.stdout.splitlines()[-1]) | {
        "process_seconds": time.perf_counter() - began
    }


def peak_gb():
    """Return this process's peak memory so far. `getrusage` would count the parent's too."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9


if __name__ == "__main__":
    result = getattr(import_module(sys.argv[1]), sys.argv[2])(*json.loads(sys.argv[3]))
    print(json.dumps(result | {"peak_gb": peak_gb()}, default=float))
