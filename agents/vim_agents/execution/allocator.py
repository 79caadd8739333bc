"""Tune the C library's allocator in the processes that are our own: the command and its workers."""

import ctypes
import sys

# glibc's numbers for two settings of `mallopt`
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_MEGABYTE = 2**20


def keep_freed_memory() -> None:
    """Every step frees arrays that the next one makes again.

    By default glibc hands their memory back to the system, and getting it again takes a
    thirtieth of an audit's time. Other C libraries are left alone.
    """
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None
    if mallopt:
        mallopt(_M_TRIM_THRESHOLD, 24 * _MEGABYTE)
        mallopt(_M_MMAP_THRESHOLD, 4 * _MEGABYTE)
