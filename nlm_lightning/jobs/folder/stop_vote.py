"""How the processes of a job agree on the update after which they stop."""

import time

from nlm_lightning.core.team import Team
from nlm_lightning.stop_request import request

UPDATES_BETWEEN_VOTES = 10
SECONDS_OF_A_LONG_UPDATE = 0.2


class StopVote:
    """A vote makes each process wait for its GPU, which costs much beside a short update.

    So GPUs vote at every tenth update, when they log. If updates are long, they vote after each.
    """

    def __init__(self) -> None:
        self.are_updates_long = True
        self.updates_since_vote = 0
        self.time_of_vote = time.monotonic()

    def says_stop(self, team: Team, age: int, must_vote: bool) -> bool:
        """Whether any process has had a signal. All must call it after each update."""
        if team.size == 1 or team.device.type != "cuda":
            return team.any(bool(request.signal))
        self.updates_since_vote += 1
        if not (must_vote or self.are_updates_long or age % UPDATES_BETWEEN_VOTES == 0):
            return False
        stop = team.any(bool(request.signal))
        now = time.monotonic()
        seconds_per_update = (now - self.time_of_vote) / self.updates_since_vote
        self.are_updates_long = team.any(seconds_per_update > SECONDS_OF_A_LONG_UPDATE)
        self.updates_since_vote = 0
        self.time_of_vote = now
        return stop
