"""Sharing one loop among threads. Its pieces are independent, so any number gives the same bits."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from itertools import pairwise

_PIECES_PER_THREAD = 4  # so that a core which falls behind does not hold up the others


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork. They start on demand."""
    return ThreadPoolExecutor(4096, thread_name_prefix="tgpe")


def share_out(work: Callable[[int, int, int], object], count: int, threads: int) -> None:
    """Call `work(share, start, stop)` on pieces of range(count). `share` numbers the thread."""
    shares = min(threads, count)
    if shares <= 1:
        work(0, 0, count)
        return
    pieces = min(count, _PIECES_PER_THREAD * shares)
    spans = iter(list(pairwise(count * piece // pieces for piece in range(pieces + 1))))

    def take_pieces(share: int) -> None:
        for start, stop in spans:
            work(share, start, stop)

    others = [_pool(os.getpid()).submit(take_pieces, share) for share in range(1, shares)]
    try:
        take_pieces(0)
    finally:
        wait(others)
    for other in others:
        other.result()
