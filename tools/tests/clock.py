"""A virtual clock for real-time radios, so that no test depends on the machine's speed."""

from contextlib import contextmanager

from fadeloop.emulator.real_time import Clock


class VirtualClock(Clock):
    """It jumps to the next moment that anything waits for. A host's own work takes no time.

    Two programs keep in step if each is `hosting` its radio: time then stands still until both
    are waiting. It also has `monotonic` and `sleep`, to stand in for the module `time`.
    """

    def __init__(self):
        super().__init__()
        self._now, self._waits, self._hosted = 0.0, [], set()

    def now(self):
        return self._now

    monotonic = now

    def excuse(self, since, simulated_s):
        """No work takes any of this time."""

    def sleep(self, seconds, radio=None):
        with self.lock:
            self.wait_until(self._now + seconds, radio)

    def wait_until(self, moment, radio):
        self._waits.append(wait := (moment, radio))
        self.lock.notify_all()
        while self._now < moment:
            earliest = min(each for each, _ in self._waits)
            if earliest > self._now and self._hosted <= {each for _, each in self._waits}:
                self._now = earliest
                self.lock.notify_all()
            else:
                self.lock.wait()
        self._waits.remove(wait)
        self.lock.notify_all()

    def expect_hosts(self, *radios):
        """Before either program starts."""
        with self.lock:
            self._hosted.update(radios)

    @contextmanager
    def hosting(self, radio):
        try:
            yield
        finally:
            with self.lock:
                self._hosted.discard(radio)
                self.lock.notify_all()
