"""The share of satisfied users, as in 3GPP's XR study (TR 38.838), and the episodes that it needs."""

import math

import numpy as np

from dualmode_env import Scenario
from dualmode_env.arrays import Array
from dualmode_env.scenario.tables import TrafficClass
from train.evaluation.tally import Played, apps_by_class, outage_of
from train.output import Row

_SATISFIED_PERCENT = 99  # of a user's video frames must be exceeded
_LEAST_VIDEO_FRAMES = 500  # of a user in an episode. With fewer, too many users pass by luck.


def video_classes(scenario: Scenario) -> list[TrafficClass]:
    return [one for one in scenario.traffic.in_use if one.kind in ("video", "trace")]


def video_frames(played: Played, scenario: Scenario) -> tuple[Array, Array]:
    """All, and those in time. Each is (video classes, episodes, users)."""
    shape, classes = (-1, len(played.finished), scenario.users), apps_by_class(scenario)
    frames, in_time = (
        np.array([played.by_user(jobs * classes[one.name]) for one in video_classes(scenario)], int).reshape(shape)
        for jobs in (played.finished + played.missed, played.finished)
    )
    return frames, in_time


def _users(frames: Array, in_time: Array) -> tuple[Array, Array]:
    """By episode, how many are satisfied in each of their classes, and how many others have video."""
    fails = ((frames > 0) & (100 * in_time <= _SATISFIED_PERCENT * frames)).any(axis=0)
    return (frames.any(axis=0) & ~fails).sum(axis=1), fails.sum(axis=1)


def satisfied_by_episode(played: Played, scenario: Scenario) -> Array:
    return 1 - outage_of(*_users(*video_frames(played, scenario)))


def slots_needed(frames_per_slot: float) -> int:
    """With a tenth to spare, rounded up to one digit."""
    slots = 1.1 * _LEAST_VIDEO_FRAMES / frames_per_slot
    unit = 10 ** max(math.floor(math.log10(slots)), 0)
    return int(math.ceil(slots / unit) * unit)


def satisfaction_fields(runs: list[Played], scenario: Scenario) -> Row:
    """Pooled over runs and episodes. The class with the fewest frames says whether they are enough."""
    frames, in_time = np.concatenate([video_frames(run, scenario) for run in runs], axis=2)
    fields: Row = dict.fromkeys(("satisfied_users", "video_frames_per_user", "episode_slots_needed"))
    if frames.any():
        usual = fields["video_frames_per_user"] = min(float(np.median(own[own > 0])) for own in frames if own.any())
        if usual >= _LEAST_VIDEO_FRAMES:
            satisfied, others = map(np.sum, _users(frames, in_time))
            fields["satisfied_users"] = float(satisfied / (satisfied + others))
        else:
            fields["episode_slots_needed"] = slots_needed(usual / scenario.episode_slots)
    return fields
