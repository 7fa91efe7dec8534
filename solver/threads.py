"""Sharing one loop among threads. Its pieces are independent, so any number gives the same bits."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork. They start on demand."""
    return ThreadPoolExecutor(4096, thread_name_prefix="tgpe")


def share_out(work: Callable[[int, int, int], object], count: int, threads: int) -> None:
    """Call `work(share, start, stop)` on up to `threads` shares of range(count), all at once."""
    shares = min(threads, count)
    if shares <= 1:
        work(0, 0, count)
        return
    edges = [count * share // shares for share in range(shares + 1)]
    pool = _pool(os.getpid())
    others = [pool.submit(work, share, *edges[share : share + 2]) for share in range(1, shares)]
    try:
        work(0, 0, edges[1])
    finally:
        wait(others)
    for other in others:
        other.result()
