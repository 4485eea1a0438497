"""3GPP's XR capacity: the most users a cell at which 90% of them are satisfied."""

import math
from collections.abc import Callable, Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np

from dualmode_env import InputError, Scenario, load_scenario
from dualmode_env.world.load import jobs_per_s
from train.evaluation.satisfaction import slots_needed, video_classes
from train.evaluation.statistics import Estimate
from train.evaluation.tally import apps_by_class

SATISFIED_SHARE = 0.9
# A crossing is interpolated between points that are neighbours, or that differ by at most these.
_MOST_RATIO_OF_USERS, _MOST_FALL = 1.15, 0.05

Curve = Mapping[int, Estimate]  # the satisfied share, by the scenario's number of users


class Capacity(NamedTuple):
    """In the scenario's users. Each is 0 if even the fewest are too many, and infinite if the most are not."""

    low: float
    mean: float
    high: float


def long_enough(scenario: Scenario) -> Scenario:
    """With episodes in which every user with video gets enough frames to be judged."""
    if not (classes := video_classes(scenario)):
        raise InputError("capacity counts users with video, and this scenario has none; try --scenario city")
    for key in ("apps_per_user", "load_mbit"):
        if isinstance(getattr(scenario, key), tuple):
            raise InputError(f"capacity varies the number of users, so {key} must be one number and not a list")
    frames_per_slot = min(jobs_per_s(one, scenario).min() for one in classes) * scenario.slot_ms / 1000
    return load_scenario(scenario, episode_slots=max(scenario.episode_slots, slots_needed(frames_per_slot)))


def users_in_a_round(scenario: Scenario) -> int:
    """After so many, the pattern of traffic repeats. Only multiples are played, so that the mix stays the same."""
    pattern = len(scenario.traffic.listed)
    return pattern // math.gcd(pattern, scenario.apps // scenario.users)


def video_users_per_cell(scenario: Scenario) -> float:
    """For each of the scenario's users."""
    one_round = load_scenario(scenario, users=users_in_a_round(scenario))
    apps = np.any([apps_by_class(one_round)[one.name] for one in video_classes(scenario)], axis=0)
    return float(apps.reshape(one_round.users, -1).any(axis=1).mean() / scenario.stations)


def _brackets(curve: Curve) -> list[tuple[int | None, int | None, float]]:
    """For each field of `Capacity`: the most users that pass, the next number of them, and the crossing."""
    users, found = sorted(curve), list[tuple[int | None, int | None, float]]()
    for side in (-1, 0, 1):
        shares = [curve[count].mean + side * (curve[count].half_width or 0) for count in users]
        last = max((place for place, share in enumerate(shares) if share >= SATISFIED_SHARE), default=None)
        if last is None:
            found.append((None, users[0], 0.0))
        elif last + 1 == len(users):
            found.append((users[last], None, math.inf))
        else:
            way = (shares[last] - SATISFIED_SHARE) / (shares[last] - shares[last + 1])
            found.append((users[last], users[last + 1], users[last] + way * (users[last + 1] - users[last])))
    return found


def capacity_of(curve: Curve) -> Capacity:
    return Capacity(*(crossing for _, _, crossing in _brackets(curve)))


def rises(curve: Curve) -> bool:
    """Whether more users are somewhere surely better off than fewer."""
    shares = [curve[users] for users in sorted(curve)]
    return any(b.mean - (b.half_width or 0) > a.mean + (a.half_width or 0) for a, b in combinations(shares, 2))


def episodes_needed(curve: Curve) -> int | None:
    """For the intervals on either side of the crossing to hold."""
    return max(curve[users].samples_needed for users in _brackets(curve)[1][:2] if users is not None) or None


def measured_curve(satisfied: Callable[[int], Estimate], first: int, step: int, most: int) -> Curve:
    """Double or halve the users until the three crossings are enclosed, then bisect. All are multiples of `step`."""
    curve: dict[int, Estimate] = {}
    wanted, most = {first}, max(most // step, 1) * step
    while new := {min(max(users // step, 1) * step, most) for users in wanted} - curve.keys():
        curve[min(new)] = satisfied(min(new))
        *_, before, last = 0, *(curve[users].mean for users in sorted(curve))
        wanted = {2 * max(curve)} if last > before else set()  # Some agents do better with more users.
        for passing, failing, _ in _brackets(curve):
            if passing is None or failing is None:
                wanted.add(2 * passing if passing else min(curve) // 2)
            elif failing > _MOST_RATIO_OF_USERS * passing or curve[passing].mean - curve[failing].mean > _MOST_FALL:
                wanted.add((passing + failing) // 2)
    return dict(sorted(curve.items()))
