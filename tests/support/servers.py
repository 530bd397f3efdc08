"""Processes for the tests, all on 127.0.0.1."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
import urllib.parse
import urllib.request
from pathlib import Path

from testbed.broker import WITH_PARENT

PATIENCE_SECONDS = 200  # the first run compiles
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith("GRIDVERDICT_")}
ENVIRONMENT["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def get(url):
    with _DIRECT.open(url, timeout=30) as answer:
        return answer.read().decode()


def ask(port, endpoint, **parameters):
    """The data in an answer of Prometheus's HTTP API."""
    return json.loads(get(f"http://127.0.0.1:{port}/api/v1/{endpoint}?{urllib.parse.urlencode(parameters)}"))["data"]


def eventually(condition):
    """Its first true value, or its last false one. A server that is not up yet counts as false."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    value = None
    while time.monotonic() < deadline:
        with contextlib.suppress(OSError):
            if value := condition():
                break
        time.sleep(0.25)
    return value


@contextlib.contextmanager
def running(*command, **options):
    """Its output goes to pytest, which shows it if the test fails."""
    process = subprocess.Popen([*WITH_PARENT, *map(str, command)], env=ENVIRONMENT, **options)
    try:
        yield process
    finally:
        process.send_signal(signal.SIGTERM)
        try:
            process.wait(30)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
