"""The model's rules, written literally and slowly, for the compiled code to be compared with."""

import math
from dataclasses import dataclass

import numpy as np

TOLERANCE = 1e-6


@dataclass
class Job:
    arrival_slot: int
    deadline_slot: int
    size: float
    residual: float


class Cell:
    """One episode on recorded rates. Blocks are a list of apps, −1 for none; airtime is a list of shares."""

    def __init__(self, recording):
        self.recording, self.scenario = recording, recording.scenario
        self.user = recording.app_user.tolist()
        self.apps = range(len(self.user))
        self.training = self.scenario.beam_training_ms / self.scenario.slot_ms
        self.queues = [[] for _ in self.apps]
        self.findings = [{} for _ in range(self.scenario.users)]  # slot: 1 or −1
        self.finished = self.missed = 0
        self._open(0)

    def _open(self, slot):
        self.slot, jobs = slot, self.recording.jobs
        if slot == self.scenario.episode_slots:
            return
        for app, arrival, deadline, size in jobs[jobs["arrival_slot"] == slot].tolist():
            self.queues[app].append(Job(arrival, deadline, size, size))
        self.rates = self.recording.block_mbit[slot][self.user].tolist()  # by app, then block
        self.band = [sum(rates) for rates in self.rates]
        self.mmwave = self.recording.mmwave_mbit[slot][self.user].tolist()
        self.blocks = range(len(self.rates[0]))

    def job(self, app):
        return self.queues[app][0]

    def left(self, app):
        return self.job(app).deadline_slot - self.slot + 1 if self.queues[app] else 0

    def need(self, app):
        return self.job(app).residual

    def covered(self, app, mbit):
        return mbit >= self.need(app) - TOLERANCE * self.job(app).size

    def held(self, app, blocks):
        return sum(rate for rate, owner in zip(self.rates[app], blocks, strict=True) if owner == app)

    def ordered(self, apps, value):
        """By rising value; ties go to the earlier deadline, then to the lower number."""
        return sorted(apps, key=lambda app: (value(app), self.left(app), app))

    def best_first(self, app):
        rates = self.rates[app]
        return [block for block in sorted(self.blocks, key=rates.__getitem__, reverse=True) if rates[block] > 0]

    def free_for_mmwave(self, blocks):
        return [app for app in self.apps if self.left(app) and self.mmwave[app] > 0 and app not in blocks]

    def observation(self):
        last = [next(reversed(found), None) for found in self.findings]
        return {
            "slot": [self.slot],
            "beam_training": [self.training],
            "app_user": self.user,
            "delay_class": self.recording.delay_class,
            "slots_left": [self.left(app) for app in self.apps],
            "residual_mbit": [queue[0].residual if queue else 0 for queue in self.queues],
            "queued_mbit": [sum(job.size for job in queue[1:]) for queue in self.queues],
            "microwave_mbit": self.recording.block_mbit[self.slot].sum(axis=1, dtype=float),
            "mmwave_mbit": self.recording.mmwave_mbit[self.slot],
            "los_history": [found.get(self.slot - age, 0) for found in self.findings for age in range(1, 9)],
            "los_last": [found.get(slot, 0) for found, slot in zip(self.findings, last, strict=True)],
            "los_age_slots": [0 if slot is None else self.slot - slot for slot in last],
            "los_clear": [list(found.values()).count(1) for found in self.findings],
            "los_blocked": [list(found.values()).count(-1) for found in self.findings],
            "block_mbit": self.recording.block_mbit[self.slot],
            "los_probability": self.recording.los_probability[self.slot],
        }

    def priority(self, scores):
        microwave, mmwave = np.asarray(scores, np.float32).reshape(2, -1).tolist()
        blocks, airtime = [-1 for _ in self.blocks], [0.0 for _ in self.apps]
        for app in self.ordered([a for a in self.apps if self.left(a) and microwave[a] > 0], lambda a: -microwave[a]):
            free = [block for block in self.best_first(app) if blocks[block] == -1]
            if self.left(app) == 1 and not self.covered(app, sum(self.rates[app][block] for block in free)):
                continue
            for block in free:
                blocks[block] = app
                if self.covered(app, self.held(app, blocks)):
                    break
        free = 1.0
        for app in self.ordered([a for a in self.free_for_mmwave(blocks) if mmwave[a] > 0], lambda a: -mmwave[a]):
            offered = free - self.training
            if offered > 0 and (self.left(app) > 1 or self.covered(app, offered * self.mmwave[app])):
                airtime[app] = min(self.need(app) / self.mmwave[app], offered)
                free = offered - airtime[app]
        return blocks, airtime

    def repair(self, action):
        """The feasible blocks and airtime, and whether they differ from what was asked."""
        asked_blocks, asked_airtime = np.asarray(action["blocks"]).tolist(), np.asarray(action["airtime"]).tolist()
        blocks = [a if a >= 0 and self.left(a) and self.rates[a][b] > 0 else -1 for b, a in enumerate(asked_blocks)]
        airtime, used = [0.0 for _ in self.apps], 0.0
        for app in self.free_for_mmwave(blocks):
            if asked_airtime[app] <= 0:
                continue
            if used + self.training + asked_airtime[app] > 1 + TOLERANCE:
                airtime[app] = max(1 - used - self.training, 0)
                break
            airtime[app] = asked_airtime[app]
            used += self.training + airtime[app]
        return blocks, airtime, (blocks, airtime) != (asked_blocks, asked_airtime)

    def step(self, blocks, airtime):
        """The reward and the info."""
        finished, missed = [0 for _ in self.apps], [0 for _ in self.apps]
        info = {"sent_microwave_mbit": 0, "sent_mmwave_mbit": 0, "wasted_airtime": 0}
        for app, queue in enumerate(self.queues):
            if app in blocks or airtime[app] > 0:
                band, mbit = "microwave", self.held(app, blocks)
                if airtime[app] > 0:
                    clear = bool(self.recording.clear[self.slot, self.user[app]])
                    self.findings[self.user[app]][self.slot] = 1 if clear else -1
                    blocked = float(self.recording.blocked_mmwave_mbit[self.slot, self.user[app]])
                    band, mbit = "mmwave", airtime[app] * (self.mmwave[app] if clear else blocked)
                    info["wasted_airtime"] += 0 if clear else airtime[app]
                info[f"sent_{band}_mbit"] += min(mbit, queue[0].residual)
                if self.covered(app, mbit):
                    finished[app] = int(queue.pop(0).deadline_slot < self.scenario.episode_slots)
                else:
                    queue[0].residual -= mbit
            missed[app] = sum(job.deadline_slot == self.slot for job in queue)
            queue[:] = [job for job in queue if job.deadline_slot > self.slot]
        self.finished += sum(finished)
        self.missed += sum(missed)
        self._open(self.slot + 1)
        outage = self.missed / max(self.finished + self.missed, 1)
        return sum(finished) / len(self.apps), info | {"finished": finished, "missed": missed, "outage": outage}


def deferred_acceptance(cell, admitted):
    """From nothing. The matching, or None if it leaves an app uncovered."""
    blocks = [-1 for _ in cell.blocks]
    unasked, held = {app: cell.best_first(app) for app in admitted}, dict.fromkeys([-1, *admitted], 0.0)
    while uncovered := [app for app in admitted if not cell.covered(app, held[app])]:
        for app in reversed(uncovered):
            if not unasked[app]:
                return None
            block = unasked[app].pop(0)
            rivals = [other for other in admitted if other in (app, blocks[block])]
            held[blocks[block]] -= cell.rates[blocks[block]][block]
            blocks[block] = max(rivals, key=lambda other: cell.rates[other][block])
            held[blocks[block]] += cell.rates[blocks[block]][block]
    return blocks


def matching(cell):
    admitted, blocks = [], [-1 for _ in cell.blocks]
    for due in (True, False):
        if -1 not in blocks:
            break
        group = [app for app in cell.apps if cell.left(app) and (cell.left(app) == 1) == due and cell.band[app] > 0]
        for app in cell.ordered(group, lambda app: cell.job(app).residual / cell.band[app]):
            if cell.covered(app, cell.band[app]) and (trial := deferred_acceptance(cell, [*admitted, app])):
                admitted, blocks = [*admitted, app], trial
    return blocks


def knapsack(cell, blocks, likely_clear):
    airtime, free = [0.0 for _ in cell.apps], 1.0
    for kind in ((True, True), (True, False), (False, True), (False, False)):
        group = [a for a in cell.free_for_mmwave(blocks) if (cell.left(a) == 1, likely_clear[cell.user[a]]) == kind]
        for app in cell.ordered(group, lambda app: cell.job(app).residual / cell.mmwave[app]):
            need = cell.job(app).residual / cell.mmwave[app]
            if need + cell.training > free + TOLERANCE / 2:
                break
            airtime[app] = need
            free -= need + cell.training
    return airtime


class Table:
    """One user's Q-table."""

    STATES, DECISIONS = ("clear", "blocked", "microwave"), ("stay", "switch")

    def __init__(self, alpha=None, gamma=0.5, reward_clear=3, reward_blocked=-16, reward_microwave=1):
        self.alpha, self.gamma, self.state = alpha, gamma, "microwave"
        self.reward = {"clear": reward_clear, "blocked": reward_blocked, "microwave": reward_microwave}
        self.q = {(state, decision): 0.0 for state in self.STATES for decision in self.DECISIONS}
        self.visits = dict.fromkeys(self.q, 0)
        for _ in range(math.ceil(40 / (1 - gamma))):  # Value iteration for a user who is always clear.
            self.q = {
                (s, d): self._target("microwave" if (s == "microwave") == (d == "stay") else "clear") for s, d in self.q
            }

    def _target(self, entered):
        return self.reward[entered] + self.gamma * max(self.q[entered, "stay"], self.q[entered, "switch"])

    def move(self, entered):
        pair = self.state, "switch" if (self.state == "microwave") != (entered == "microwave") else "stay"
        self.visits[pair] += 1
        alpha = self.alpha or max(self.visits[pair] ** -0.85, 0.02)
        self.q[pair] += alpha * (self._target(entered) - self.q[pair])
        self.state = entered

    def likely_clear(self):
        stays = all(self.q[state, "stay"] >= self.q[state, "switch"] for state in ("clear", "blocked"))
        return stays and self.q["microwave", "switch"] >= self.q["microwave", "stay"]

    def values(self):
        return [[self.q[state, decision] for decision in self.DECISIONS] for state in self.STATES]


def learn(cell, tables, blocks):
    """Make the moves of the slot that has just been played with these blocks."""
    for user, table in enumerate(tables):
        if user in [cell.user[app] for app in blocks if app >= 0]:
            table.move("microwave")
        if finding := cell.findings[user].get(cell.slot - 1):
            table.move("clear" if finding > 0 else "blocked")


def _spilt(cell, blocks):
    return [app if app >= 0 and cell.covered(app, cell.held(app, blocks)) else -1 for app in blocks]


def proportional_fair(cell, spill=False):
    def weight(app):
        job = cell.job(app)
        completed = cell.slot - job.arrival_slot
        return 1 / (((job.size - job.residual) / completed if completed else 0) + job.residual)

    blocks, airtime, free = [-1 for _ in cell.blocks], [0.0 for _ in cell.apps], 1.0
    for block in cell.blocks:
        due = [a for a in cell.apps if cell.left(a) == 1 and not cell.covered(a, cell.held(a, blocks))]
        values = {app: cell.rates[app][block] * weight(app) for app in due if cell.rates[app][block] > 0}
        blocks[block] = max(values, key=values.get, default=-1)
    blocks = _spilt(cell, blocks) if spill else blocks
    for app in cell.ordered(cell.free_for_mmwave(blocks), lambda app: -cell.mmwave[app] * weight(app)):
        need = cell.job(app).residual / cell.mmwave[app]
        if need + cell.training <= free + TOLERANCE / 2:
            airtime[app] = need
            free -= need + cell.training
    return blocks, airtime


def round_robin(cell, spill=False):
    due = [app for app in cell.apps if cell.left(app) == 1 and cell.band[app] > 0]
    blocks = [due[b % len(due)] if due and cell.rates[due[b % len(due)]][b] > 0 else -1 for b in cell.blocks]
    blocks = _spilt(cell, blocks) if spill else blocks
    served = cell.free_for_mmwave(blocks)
    while len(served) * cell.training >= 1 - TOLERANCE:
        served.pop()
    return blocks, [1 / len(served) - cell.training if app in served else 0.0 for app in cell.apps]


def earliest_deadline(cell):
    """Scores for the priority action."""
    scores = np.zeros((2, len(cell.apps)))
    for band, rates in enumerate((cell.band, cell.mmwave)):
        apps = [a for a in cell.apps if cell.left(a) and rates[a] > 0 and (band or cell.covered(a, rates[a]))]
        order = sorted((cell.left(app), cell.job(app).residual / rates[app], app) for app in apps)
        for rank, (_, _, app) in enumerate(order):
            scores[band, app] = len(order) - rank
    return scores.ravel()


def umi_los_probability(distance_m):
    return 1.0 if distance_m <= 18 else 18 / distance_m + math.exp(-distance_m / 36) * (1 - 18 / distance_m)


def umi_path_loss_db(distance_m, ghz, station_m=10.0, user_m=1.5):
    """With and without line of sight."""
    d3d, breakpoint_m = math.hypot(distance_m, station_m - user_m), 4 * (station_m - 1) * (user_m - 1) * ghz / 0.3
    sight = 32.4 + 21 * math.log10(d3d) + 20 * math.log10(ghz)
    if distance_m > breakpoint_m:
        sight += 19 * math.log10(d3d) - 9.5 * math.log10(breakpoint_m**2 + (station_m - user_m) ** 2)
    return sight, max(sight, 22.4 + 35.3 * math.log10(d3d) + 21.3 * math.log10(ghz) - 0.3 * (user_m - 1.5))


def link_budget_db(scenario, band):
    """A block's SNR before path loss and fading."""
    blocks = math.floor(band.bandwidth_mhz * 1000 / band.block_khz + 1e-9)
    noise_dbm = scenario.noise_dbm_per_hz + 10 * math.log10(band.block_khz * 1000)
    return band.power_dbm - 10 * math.log10(blocks) + band.antenna_gain_dbi - noise_dbm


def _close(actual, expected, slack):
    expected = np.asarray(expected)
    return np.shape(actual) == expected.shape and (abs(actual - expected) <= 1e-6 * abs(expected) + slack).all()


def assert_same_observation(observation, cell, slack=0.0):
    expected = cell.observation()
    for key, values in observation.items():
        # A queue's size is a running sum, so it is exact only to a share of the jobs that went through it.
        assert _close(values, expected[key], slack + 1e-9 * (key == "queued_mbit")), (cell.slot, key)


def assert_same_step(result, cell, blocks, airtime, slack=0.0):
    """Play the slot in `cell`, and compare with what the environment returned."""
    observation, reward, terminated, truncated, info = result
    expected_reward, expected_info = cell.step(blocks, airtime)
    for key, value in expected_info.items():
        assert _close(info[key], value, slack + 1e-12), (cell.slot - 1, key)
    assert math.isclose(reward, expected_reward)
    assert (terminated, truncated) == (False, cell.slot == cell.scenario.episode_slots)
    if not truncated:
        assert_same_observation(observation, cell, slack)
