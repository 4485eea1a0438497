"""The NR link's rules, written literally and slowly, with every job and transmission kept in plain lists."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import oracle
from scipy.optimize import brentq

from dualmode_env import load_scenario, record_episode
from dualmode_env.kernels.decorators import kernel
from dualmode_env.kernels.hashing import subkey, uniform
from dualmode_env.world.seeding import generator, random_key

BITS = [2] * 5 + [4] * 6 + [6] * 9 + [8] * 8
RATES = "120 193 308 449 602 378 434 490 553 616 658 466 517 567 616 666 719 772 822 873 682.5 711 754 797 841 885 916.5 948"  # noqa: E501
BETAS = "1.6 1.63 1.67 1.73 1.79 4.27 4.71 5.16 5.66 6.16 6.5 10.97 12.92 14.96 17.06 19.33 21.85 24.51 27.14 29.94 56.48 65.0 78.58 92.48 106.27 118.74 126.36 132.54"  # noqa: E501
EFFICIENCY = [bits * float(rate) / 1024 for bits, rate in zip(BITS, RATES.split(), strict=True)]
BETA = [float(beta) for beta in BETAS.split()]
BANDS = ("microwave", "mmwave")


class TooCloseToCall(Exception):
    """Rounding decides, so from here on the two may rightly differ."""


def midpoint_db(efficiency):
    return 10 * math.log10(2**efficiency - 1) + 0.95 + 0.19 * efficiency


@cache
def tenth_point_db(efficiency):
    return midpoint_db(efficiency) + 0.37 * 1.2815515655446004


@cache
def highest_scheme(schemes, sinr_db):
    return max([schemes[0], *(e for e in schemes if tenth_point_db(e) <= sinr_db + 1e-6)])


def failure_chance(sinr_db, efficiency, bits):
    code_blocks = math.ceil(bits / 8448)
    spread_db = 0.37 * (2000 / max(bits / code_blocks, 24)) ** 0.36
    return 1 - (1 - math.erfc((sinr_db - midpoint_db(efficiency)) / spread_db / math.sqrt(2)) / 2) ** code_blocks


def effective_sinr(sinrs, beta):
    least = min(sinrs)
    return least - beta * math.log(np.mean([math.exp(-(sinr - least) / beta) for sinr in sinrs]))


def decibels(ratio):
    return 10 * math.log10(max(ratio, 1e-30))


@kernel
def error_number(key, slot, app):
    return uniform(subkey(key, slot), app)


@dataclass(eq=False)
class Job(oracle.Job):
    failed: float = 0.0
    share: float = 0.0
    tries: int = 0
    sender: object = None
    arrived: float = 0.0
    is_finished: bool = False


@dataclass
class Sent:
    slot: int
    app: int
    job: Job
    band: str
    sender: object
    mbit: float
    tries: int
    failed: bool
    share: float
    step_db: float
    clear: bool


class NrCell(oracle.Cell):
    """`queues` has the jobs with anything to send, which is what a station sees; `live` has all that are not due."""

    def __init__(self, scenario, seed):
        self.link, users = scenario.link, range(scenario.users)
        self.period, self.delay, self.feedback = (
            max(math.ceil(time_ms / scenario.slot_ms - 1e-9), 1)
            for time_ms in (self.link.report_period_ms, self.link.report_delay_ms, self.link.feedback_ms)
        )
        self.phase = generator(f"{seed}/0", "reports").integers(self.period, size=scenario.users)
        self.key = np.uint64(random_key(f"{seed}/0", "block errors"))
        self.offsets = {band: [0.0 for _ in users] for band in BANDS}
        self.reports = {band: [[] for _ in users] for band in BANDS}  # of dB by block
        self.measured_slot = [0 for _ in users]
        self.live, self.sent = [[] for _ in range(scenario.apps)], []
        recording = record_episode(scenario, seed)
        self.snr, self.clear = self._true_snrs(recording, seed), recording.clear.copy()
        super().__init__(recording)

    def _true_snrs(self, recording, seed):
        """By band: (slots, users, blocks), with blockage. mmWave is one block."""
        scenario, mean = recording.scenario, {}
        for place, name in enumerate(BANDS):
            band = getattr(scenario, name)
            lossless_db = oracle.link_budget_db(scenario, band) - band.antenna_gain_dbi
            mean[name] = 10 ** ((lossless_db - recording.coupling_loss_db[:, place]).clip(-150, 150) / 10)
        left = 10 ** (-recording.blockage_loss_db.astype(float) / 10)
        if scenario.fading.kind != "none":
            plain = load_scenario(
                scenario, mmwave={"attenuation": 1, "downlink_share": 1, "max_bits_per_s_per_hz": None}
            )
            bits = record_episode(plain, seed).mmwave_mbit.astype(float) / self._mbit_per_bit(plain, "mmwave")
            mean["mmwave"] = np.expm1(bits * math.log(2))[..., None]
            if scenario.blockage.kind == "screens":  # The rate holds the loss already.
                left[:, 1] = 1
        gains = {"microwave": recording.fading_gain * left[:, 0], "mmwave": left[:, 1]}
        return {band: mean[band] * gains[band] * (scenario.bands in ("both", band)) for band in BANDS}

    @staticmethod
    def _mbit_per_bit(scenario, name):
        band = getattr(scenario, name)
        return (
            band.block_khz
            * scenario.slot_ms
            * band.attenuation
            * band.downlink_share
            / 1e6
            * (band.blocks if name == "mmwave" else 1)
        )

    def schemes(self, band):
        cap = getattr(self.scenario, band).max_bits_per_s_per_hz or 99
        return tuple(efficiency for efficiency in EFFICIENCY if efficiency <= cap)

    def _measured(self, sinrs):
        points = np.array([tenth_point_db(efficiency) for efficiency in [0.1523, *EFFICIENCY[1::2]]])
        points += self.link.receiver_loss_db
        values = [decibels(sinr) for sinr in sinrs]
        if np.abs(np.subtract.outer(values, points)).min() < 2e-5:
            raise TooCloseToCall
        return [float(max(points[points <= db], default=-20)) for db in values]

    def sender(self, band, user):
        return band

    def finds_clear(self, user):
        return self.clear[self.slot, user]

    def tells_of_the_link(self, band, user, slot):
        """Whether what happened in that slot still does."""
        return True

    def _take_fresh_reports(self):
        for band in BANDS if self.slot == 0 else ():
            self.reports[band] = [[self._measured(sinrs)] * 4 for sinrs in self.snr[band][0]]

    def expected_mbit(self, band, user, margin_db=0.0):
        """For each block, or for a slot of airtime."""
        back_off_db, schemes = self.offsets[band][user] + margin_db + self.link.receiver_loss_db, self.schemes(band)
        mbit_per_bit, report = self._mbit_per_bit(self.scenario, band), self.reports[band][user][-1]
        return [highest_scheme(schemes, db - back_off_db) * (db != -20) * mbit_per_bit for db in report]

    def _open(self, slot):
        self.slot, jobs = slot, self.recording.jobs
        if slot == self.scenario.episode_slots:
            return
        for app, arrival, deadline, size in jobs[jobs["arrival_slot"] == slot].tolist():
            self.live[app].append(Job(arrival, deadline, size, size))
        self.sent = [sent for sent in self.sent if sent.slot + self.feedback > slot - 8]  # Older ones no longer show.
        for sent in self.sent:
            if sent.slot + self.feedback == slot:
                self._hear(sent)
        self._take_fresh_reports()
        for user, phase in enumerate(self.phase):
            if slot >= self.delay and (slot - self.delay) % self.period == phase:
                self.measured_slot[user] = then = slot - self.delay
                for band in BANDS:
                    if self.tells_of_the_link(band, user, then):
                        self.reports[band][user].append(self._measured(self.snr[band][then, user]))
        self.queues = [[job for job in jobs if job.residual > 0] for jobs in self.live]
        self.set_controls(np.zeros((4, len(self.user))))
        self.blocks = range(self.scenario.microwave.blocks)

    def set_controls(self, entries):
        microwave_db, mmwave_db, power_db, probe = 20 * np.clip(np.asarray(entries, np.float32), -1, 1).astype(float)
        self.power_db, self.most = np.minimum(power_db, 0), 100 ** np.minimum(probe / 20, 0)
        margins_db = microwave_db - self.power_db
        self.rates = [self.expected_mbit("microwave", self.user[app], margins_db[app]) for app in self.apps]
        self.mmwave = [self.expected_mbit("mmwave", self.user[app], mmwave_db[app])[0] for app in self.apps]
        self.band = [sum(rates) for rates in self.rates]

    def need(self, app):
        return self.job(app).residual * self.most[app]

    def control(self, action):
        entries = np.reshape(action[: 6 * len(self.user)], (6, -1))
        self.set_controls(entries[2:])
        return self.priority(entries[:2].ravel())

    def _hear(self, sent):
        job, user = sent.job, self.user[sent.app]
        if self.tells_of_the_link(sent.band, user, sent.slot):
            self.offsets[sent.band][user] = min(max(self.offsets[sent.band][user] + sent.step_db, -5), 15)
            if sent.band == "mmwave":
                self.findings[user][self.slot - 1] = 1 if sent.clear else -1
        if sent.failed:
            job.residual += sent.mbit
        if sent.failed and sent.tries < self.link.max_tries:
            held = job.failed * job.share * (job.sender == sent.sender) + sent.mbit * sent.share
            job.tries = max(sent.tries, job.tries if job.failed else 0)
            job.failed += sent.mbit
            job.share, job.sender = held / job.failed, sent.sender

    def _acks(self, band, user, age):
        heard = [
            s for s in self.sent if (s.band, self.user[s.app], s.slot + self.feedback) == (band, user, self.slot - age)
        ]
        return min(
            (-1 if sent.failed else 1 for sent in heard if self.tells_of_the_link(band, user, sent.slot)), default=0
        )

    def observation(self):
        users = range(self.scenario.users)
        block_mbit = np.array([self.expected_mbit("microwave", user) for user in users])
        in_flight = [sent for sent in self.sent if sent.slot + self.feedback > self.slot]
        seen = super().observation() | {
            "block_mbit": block_mbit,
            "microwave_mbit": block_mbit.sum(axis=1),
            "mmwave_mbit": [self.expected_mbit("mmwave", user)[0] for user in users],
            "queued_mbit": [sum(job.residual for job in queue[1:]) for queue in self.queues],
            "unacked_mbit": [sum(sent.mbit for sent in in_flight if sent.app == app) for app in self.apps],
            "report_age_slots": [self.slot - slot for slot in self.measured_slot],
        }
        for band in BANDS:
            means_db = np.array([reports[:-5:-1] for reports in self.reports[band]]).mean(axis=2)
            seen[f"{band}_sinr_db"], seen[f"{band}_earlier_sinr_db"] = means_db[:, 0], means_db[:, 1:].ravel()
            seen[f"{band}_acks"] = [self._acks(band, user, age) for user in users for age in range(8)]
            seen[f"{band}_offset_db"] = self.offsets[band]
        return seen

    def _send(self, app, blocks, airtime):
        job, user, band = self.job(app), self.user[app], "mmwave" if airtime > 0 else "microwave"
        held = [block for block in self.blocks if blocks[block] == app]
        granted = airtime * self.mmwave[app] + self.held(app, blocks)
        mbit, schemes = min(granted, self.need(app)), self.schemes(band)
        mbit_per_bit = self._mbit_per_bit(self.scenario, band) * (airtime or len(held))
        mcs = next(mcs for mcs, efficiency in enumerate(schemes) if efficiency * mbit_per_bit >= mbit * (1 - 1e-6))
        sinrs = self.snr[band][self.slot, user]
        sinr = sinrs[0] if airtime > 0 else effective_sinr(sinrs[held] * 10 ** (self.power_db[app] / 10), BETA[mcs])
        sinr_db, clear = decibels(sinr) - self.link.receiver_loss_db, self.finds_clear(user)

        carried = job.residual if mbit >= job.residual - oracle.TOLERANCE * job.size else mbit
        resent = job.failed if carried >= job.failed - oracle.TOLERANCE * job.size else carried
        share = job.share * min(resent / carried, 1) * (job.sender == self.sender(band, user))
        tries = job.tries + 1 if resent else 1
        job.residual, job.failed = job.residual - carried, job.failed - resent
        chance, number = (
            failure_chance(sinr_db, schemes[mcs] * (1 - share), mbit * 1e6),
            error_number(self.key, self.slot, app),
        )
        if abs(chance - number) < 2e-4:
            raise TooCloseToCall
        failed = bool(number <= chance)
        if failed and sinr_db > -100:
            share += brentq(lambda efficiency: midpoint_db(efficiency) - sinr_db, 1e-12, 99) / schemes[mcs]
        step_db = self.link.step_db * (
            1 if failed else -self.link.target_error_rate / (1 - self.link.target_error_rate)
        )
        is_sudden = band == "mmwave" and not clear and self.scenario.blockage.kind != "screens"
        winds_up = is_sudden or mcs == (0 if failed else len(schemes) - 1)
        if abs(mbit / granted - 0.75) < 1e-6:
            raise TooCloseToCall
        step_db *= tries == 1 and not winds_up and mbit >= 0.75 * granted
        self.sent.append(
            Sent(
                self.slot,
                app,
                job,
                band,
                self.sender(band, user),
                carried,
                tries,
                failed,
                min(share, 0.9),
                step_db,
                clear,
            )
        )
        job.arrived += 0 if failed else carried
        return self.sent[-1], 0 if failed else mbit

    def step(self, blocks, airtime):
        finished, missed = [0 for _ in self.apps], [0 for _ in self.apps]
        keys = ("sent_microwave_mbit", "sent_mmwave_mbit", "wasted_airtime", "first_tries", "first_try_errors")
        info = dict.fromkeys(keys, 0)
        for app, jobs in enumerate(self.live):
            if app in blocks or airtime[app] > 0:
                sent, received = self._send(app, blocks, airtime[app])
                info[f"sent_{sent.band}_mbit"] += received
                info["wasted_airtime"] += 0 if sent.clear else airtime[app]
                info["first_tries"] += sent.tries == 1
                info["first_try_errors"] += sent.tries == 1 and sent.failed
                if math.isclose(sent.job.arrived, sent.job.size, rel_tol=1e-12):
                    sent.job.is_finished = True
                    finished[app] = int(sent.job.deadline_slot < self.scenario.episode_slots)
            missed[app] = sum(job.deadline_slot == self.slot and not job.is_finished for job in jobs)
            jobs[:] = [job for job in jobs if job.deadline_slot > self.slot]
        self.finished += sum(finished)
        self.missed += sum(missed)
        self._open(self.slot + 1)
        outage = self.missed / max(self.finished + self.missed, 1)
        return sum(finished) / len(self.apps), info | {"finished": finished, "missed": missed, "outage": outage}
