"""The lease, under more freezes and lags than real processes have time for."""

import random
from collections import deque

import pytest

from bridge.protocol.messages import Lease
from controller.daemon.election import Election

HOLD = 3.0
STEP = 0.05


class Rival:
    def __init__(self, name):
        self.election = Election(name, departed=())
        self.election.connect(name)
        self.outbox, self.inbox = deque(), deque()
        self.stalled_until = {"process": 0.0, "uplink": 0.0, "downlink": 0.0}

    def turn(self, now, rivals):
        if now >= self.stalled_until["process"]:
            # A woken process may well look at its timers before its socket.
            if lease := self.election.claim(now, HOLD):
                self.outbox.append(lease)
            while self.inbox and now >= self.stalled_until["downlink"]:
                self.election.hear(self.inbox.popleft(), now)
        while self.outbox and now >= self.stalled_until["uplink"]:
            lease = self.outbox.popleft()
            for rival in rivals:
                rival.inbox.append(lease)


@pytest.mark.parametrize("seed", range(10))
def test_two_never_lead_at_once_and_one_does_when_the_trouble_stops(seed):
    chance, rivals, leaders = random.Random(seed), [Rival(name) for name in "abc"], set()
    # The numbers wrap round on the way.
    for rival in rivals:
        rival.election.hear(Lease(t=0, sender="z", connection="z", number=2**32 - 50, hold_s=0), 0)
    for step in range(6400):
        now = step * STEP
        if now < 300 and chance.random() < 0.02:
            stalls = chance.choice(rivals).stalled_until
            stalls[chance.choice(list(stalls))] = now + chance.uniform(0, 3 * HOLD)
        for rival in chance.sample(rivals, 3):
            rival.turn(now, rivals)
        leading = [rival.election.sender for rival in rivals if rival.election.leading(now)]
        assert len(leading) <= 1, now
        leaders.update(leading)
    assert len(leading) == 1
    assert len(leaders) > 1
