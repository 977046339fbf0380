"""Ctrl-C, for tests of work that would otherwise never end."""

import _thread
import contextlib
import sys
import threading
from unittest import mock

import pytest


@contextlib.contextmanager
def interrupted_soon(seconds=0.03):
    """The block must end in KeyboardInterrupt. `seconds` is time enough for its work to begin."""
    timers, usual_hook = [], sys.unraisablehook

    def press_ctrl_c():
        timers.append(threading.Timer(seconds, _thread.interrupt_main))
        timers[-1].start()

    def press_again_if_dropped(unraisable):
        # Python drops an interrupt that strikes in a finaliser or a weak reference's callback.
        if unraisable.exc_type is KeyboardInterrupt:
            press_ctrl_c()
        else:
            usual_hook(unraisable)

    hooked = mock.patch.object(sys, "unraisablehook", press_again_if_dropped)
    with hooked, pytest.raises(KeyboardInterrupt) as caught:  # noqa: PT012
        press_ctrl_c()
        yield caught
    for timer in timers:
        timer.join()
