"""Waiting for something that a node or a server does in its own time."""

import time


def eventually(holds, timeout_seconds=120):
    deadline = time.monotonic() + timeout_seconds
    while not (result := holds()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return result
