"""The bounds of a hire."""

LONGEST_SECONDS = 7 * 24 * 3600
POLL_SECONDS = 1.0
# For an agent that does not take a message to come back or lose its task, and for cleaning up.
GRACE_SECONDS = 5.0
# For an agent that has begun the work and cannot be reached, as while its guard restarts.
OUTAGE_SECONDS = 30.0
REPLY_BYTES = 32 * 2**20


def pause(polls: int) -> float:
    """Short at first, when news is most likely."""
    return min(POLL_SECONDS, POLL_SECONDS / 32 * 2.0 ** min(polls, 5))
