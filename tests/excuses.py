"""Decides whether a failure on a starved machine is only the consequence of that.

Starvation may make the product stop, with a fault that says why. It may do nothing else.
"""

import re
import traceback

_SAYS_STARVED = re.compile("starved of processor time|Python was (frozen|held up)|the tree stalled")
_ENDED_IN_FAILURE = re.compile(r"assert .*FAILURE.* (is|==) .*SUCCESS")
_ABOUT_SAFETY = re.compile("slosh|unspilled|assert_safe")


def excuse(error, faults, harms=()):
    """Return the fault that explains `error`, or None if the test must fail.

    `faults` are those of every robot in the test, among which a spill or a broken limit would be.
    `harms` are what a test arm itself saw go wrong. Both are looked at because the test ended at
    its first failed assertion, and so may never have come to those about safety.
    """
    if harms or not faults or not all(map(_SAYS_STARVED.search, faults)):
        return None
    frames = traceback.extract_tb(error.__traceback__)
    if any(_ABOUT_SAFETY.search(frame.line or "") for frame in frames):
        return None
    quoted = any(fault in str(error) for fault in faults)
    return faults[0] if quoted or _ENDED_IN_FAILURE.match(str(error)) else None
