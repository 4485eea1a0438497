"""Which jobs arrive.

A model has `deadline_slots`, one for each of its apps, and `draw(slots)`, which gives the next stretch's jobs as four
arrays: the slot within the stretch, the app, the size in Mbit and the slots that it may take. The built-in models are
made for a traffic class's settings and apps, so that classes can be mixed.
"""

from typing import Any

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.scenario import Scenario
from dualmode_env.scenario.tables import FramesClass, whole_slots

Jobs = tuple[Array, Array, Array, Array]
JOB = np.dtype(
    [
        ("size_mbit", "f8"),
        ("arrival_slot", "i4"),
        ("life_slots", "i4"),
        ("app", "i4"),  # −1 once it has left the queue
        ("next_waiting", "i4"),  # the simulation links each app's queue through this
    ],
    align=True,
)


class Frames:
    """The paper's traffic. Every frame brings the same jobs, so the slot repeats them from `frame_mbit`."""

    def __init__(self, settings: Any, scenario: Scenario, rng: np.random.Generator, apps: Array) -> None:
        classes = (rng.random(len(apps)) * scenario.delay_classes).astype(np.intp)
        self.deadline_slots = classes + 1
        self.frame_mbit: Any = scenario.load_mbit
        if isinstance(settings, FramesClass):
            self.frame_mbit = settings.load_mbit
        elif scenario.traffic.class_load_mbit is not None:
            self.frame_mbit = np.array(scenario.traffic.class_load_mbit)[classes]
        elif isinstance(scenario.load_mbit, tuple):
            self.frame_mbit = np.array(scenario.load_mbit)[apps]


def life_slots_of(scenario: Scenario, deadline_ms: float, waited_slots: Array) -> Array:
    """The whole slots that are left of a budget, which runs from the job's true arrival; at least one."""
    slots: Array = np.maximum(np.floor(deadline_ms / scenario.slot_ms - waited_slots + 1e-9), 1)
    return slots


def truncated_normal(rng: np.random.Generator, sigma: float, limit: float, shape: tuple[int, ...]) -> Array:
    """Normal about 0, conditional on lying within ±limit."""
    if sigma == 0 or limit == 0:
        return np.zeros(shape)
    from scipy.special import ndtr, ndtri

    tail = ndtr(-limit / sigma)
    values: Array = np.clip(sigma * ndtri(tail + (1 - 2 * tail) * rng.random(shape)), -limit, limit)
    return values


class Video:
    """3GPP's XR model: periodic frames with jitter and varying size, each app at a phase of its own."""

    def __init__(self, settings: Any, scenario: Scenario, rng: np.random.Generator, apps: Array) -> None:
        self.scenario, self.video, self.slot_ms, self.rng = scenario, settings, scenario.slot_ms, rng
        self.deadline_slots = whole_slots(self.video.deadline_ms, scenario.slot_ms)
        self.period_ms = 1000 / self.video.frames_per_s
        self.phase_ms = rng.random(len(apps)) * self.period_ms
        # The stream began before the episode, so the first slots are as busy as any.
        self.next_frame = -int((self.video.jitter_limit_ms + self.slot_ms) / self.period_ms) - 2
        self.slot = 0
        self.early: Jobs = (np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0), np.empty(0))

    def draw(self, slots: int) -> Jobs:
        video, start, stop = self.video, self.slot, self.slot + slots
        frames = np.arange(self.next_frame, int((stop * self.slot_ms + video.jitter_limit_ms) / self.period_ms) + 1)
        self.slot, self.next_frame = stop, self.next_frame + len(frames)
        shape = (len(frames), len(self.phase_ms))
        jitter_ms = truncated_normal(self.rng, video.jitter_sigma_ms, video.jitter_limit_ms, shape)
        share = 1 + truncated_normal(self.rng, video.size_sigma_share, video.size_limit_share, shape)
        time_ms = frames[:, None] * self.period_ms + self.phase_ms + jitter_ms
        slot = np.append(self.early[0], np.ceil(time_ms / self.slot_ms).astype(np.intp))
        app = np.append(self.early[1], np.arange(share.size) % shape[1])
        size_mbit = np.append(self.early[2], share * (video.rate_mbit_per_s / video.frames_per_s))
        waited_slots = np.ceil(time_ms / self.slot_ms) - time_ms / self.slot_ms
        life_slots = np.append(self.early[3], life_slots_of(self.scenario, video.deadline_ms, waited_slots))
        later = slot >= stop
        self.early = slot[later], app[later], size_mbit[later], life_slots[later]
        now = ~later & (slot >= start)
        return slot[now] - start, app[now], size_mbit[now], life_slots[now]


class Files:
    """Poisson arrivals of files of one size."""

    def __init__(self, settings: Any, scenario: Scenario, rng: np.random.Generator, apps: Array) -> None:
        self.scenario, self.files, self.apps, self.rng = scenario, settings, len(apps), rng
        self.instants = rng.spawn(1)[0]  # within their slots
        self.deadline_slots = whole_slots(self.files.deadline_ms, scenario.slot_ms)
        self.files_per_slot = self.files.arrivals_per_s * scenario.slot_ms / 1000

    def draw(self, slots: int) -> Jobs:
        count = self.rng.poisson(self.files_per_slot * self.apps * slots)
        slot, app = np.divmod(self.rng.integers(slots * self.apps, size=count), self.apps)
        life_slots = life_slots_of(self.scenario, self.files.deadline_ms, self.instants.random(count))
        return slot, app, np.full(count, self.files.size_mbit), life_slots
