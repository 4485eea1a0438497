"""What befalls each user and each transmission while an agent plays. It is the truth, which no scheduler may see."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dualmode_env import Scenario
from dualmode_env.arrays import Array
from dualmode_env.kernels.tables import column
from dualmode_env.nr import CQI_DB
from dualmode_env.simulation.batch import Batch
from dualmode_env.simulation.details import grant_details
from dualmode_env.simulation.link.state import Reports
from dualmode_env.spaces.terms import BANDS, MICROWAVE, MMWAVE
from dualmode_env.world.antenna import as_db
from train.evaluation.game import Step

USER_SLOT = np.dtype(
    [
        ("is_blocked", "?"),  # on mmWave
        ("seems_blocked", "?"),  # it was when the last report was measured
        ("in_handover", "?", 2),
        ("reported_mbit", "f4"),  # that all of the better band would carry
        ("true_db", "f4", 2),  # SINR; on microwave the mean over the blocks
        ("reported_db", "f4", 2),
        ("below_mean_db", "f4", 2),  # by which interference and fading put the SINR below the mean SNR
    ]
)
TRANSMISSION = np.dtype(
    [
        *((name, "i4") for name in ("env", "slot", "user", "app", "band", "deadline_slot")),
        ("job", "i4"),  # a number that rises from one of the app's jobs to the next
        ("received_mbit", "f8"),
        ("lost_mbit", "f8"),
        ("met_blockage", "?"),
        ("drop_db", "f4"),  # by which the SINR lay below the reported one
        ("finishes", "?"),
    ]
)


class Log(NamedTuple):
    """Of one episode."""

    users: Array  # (slots, users) USER_SLOT
    sent: Array  # TRANSMISSION, by slot


class Logger:
    """An observer. It hands on each episode's number and log as that ends."""

    def __init__(self, scenario: Scenario, take: Callable[[int, Log], None], advance: Callable[[int], None]) -> None:
        self.scenario, self.take, self.advance = scenario, take, advance
        self._batches: dict[int, _BatchLog] = {}  # by the first episode; behind wrappers, several take turns

    def before_slot(self, episodes: slice, batch: Batch) -> None:
        if episodes.start not in self._batches:
            self._batches[episodes.start] = _BatchLog(self.scenario, batch)
        self._batches[episodes.start].note_users()

    def __call__(self, step: Step) -> None:
        self._batches[step.episodes.start].note_transmissions(step)
        self.advance(len(step.reward))
        if step.slot + 1 == self.scenario.episode_slots:
            ended = self._batches.pop(step.episodes.start)
            sent = np.concatenate(ended.sent)
            for env in range(len(step.reward)):
                self.take(step.episodes.start + env, Log(ended.users[:, env], sent[sent["env"] == env]))


class _BatchLog:
    def __init__(self, scenario: Scenario, batch: Batch) -> None:
        self.scenario, self.batch, self.links = scenario, batch, batch.links if scenario.link.kind == "nr" else None
        self.users = np.zeros((scenario.episode_slots, batch.num_envs, scenario.users), USER_SLOT)
        self.sent: list[Array] = []
        self.finished = np.zeros((batch.num_envs, scenario.apps), np.int32)
        if self.links is not None:
            self.links.env["is_traced"] = True

    def note_users(self) -> None:
        """As the slot finds them."""
        batch, slot, scenario = self.batch, len(self.sent), self.scenario
        now, self.slots_left = self.users[slot], batch.app_column("slots_left").copy()
        self.residual_mbit = batch.app_column("residual_mbit").copy()
        self.rates_mbit = np.stack([batch.user_column(f"observed_{band}_mbit") for band in BANDS], axis=-1)
        now["is_blocked"] = ~batch.user_column("clear") & scenario.is_on("mmwave")
        if self.links is None:
            self._note_ideal_link(now)
        else:
            self._note_nr_link(now, slot)
        is_usable = ~now["is_blocked"] | (self.links is not None)  # The ideal link's rate is that of a clear one.
        mmwave_mbit = self.rates_mbit[..., MMWAVE] * is_usable * (1 - scenario.beam_training_ms / scenario.slot_ms)
        now["reported_mbit"] = np.maximum(self.rates_mbit[..., MICROWAVE], mmwave_mbit)

    def _note_ideal_link(self, now: Array) -> None:
        """Its SNR is the one that would give the slot's rate on every block."""
        env, links = self.batch.state.envs[0], self.batch.links
        bits = self.rates_mbit / [max(env[band]["blocks"], 1) * env[band]["mbit_per_bit"] for band in BANDS]
        now["reported_db"] = now["true_db"] = as_db(np.expm1(bits * np.log(2)))
        gain = 0.0 if links is None else links.env["blocked_gain"][:, None]
        if links is not None and links.env["draws_blocked_gain"][0]:
            gain = links.blocked_gain[:, env["slot"] - env["stretch_start"]]
        now["true_db"][..., MMWAVE] += np.where(now["is_blocked"], as_db(np.asarray(gain)), 0)

    def _note_nr_link(self, now: Array, slot: int) -> None:
        assert self.links is not None
        names, users = ("age_slots", *(f"{band}_sinr_db" for band in BANDS)), self.scenario.users
        age_slots, *reported_db = (column(Reports, self.links.reports, name)[:, :users] for name in names)
        now["is_blocked"] &= ~self.links.users["is_on_reflection"]
        now["seems_blocked"] = np.take_along_axis(self.users["is_blocked"], slot - age_slots[None], axis=0)[0]
        now["in_handover"] = slot < self.links.users["resume_slot"]
        now["reported_db"] = np.stack(reported_db, axis=-1)
        now["below_mean_db"] = np.stack([self.links.users[f"{band}_snr_db"] for band in BANDS], axis=-1)
        self.block_cqi = self.links.block_cqi.copy()

    def note_transmissions(self, step: Step) -> None:
        grants = grant_details(self.batch, step.out)
        env, app = np.nonzero((grants["blocks"] > 0) | (grants["airtime"] > 0))
        sent, airtime = np.zeros(len(env), TRANSMISSION), grants["airtime"][env, app]
        user, now = self.batch.app_column("user")[env, app], self.users[step.slot]
        sent["env"], sent["slot"], sent["app"], sent["band"] = env, step.slot, app, airtime > 0
        sent["user"], sent["deadline_slot"] = user, step.slot + self.slots_left[env, app] - 1
        sent["received_mbit"], sent["finishes"] = grants["received_mbit"][env, app], step.out.finished[env, app]
        if self.links is None:
            sent["job"], sent["met_blockage"] = self.finished[env, app], (airtime > 0) & now["is_blocked"][env, user]
            meant_mbit = np.minimum(airtime * self.rates_mbit[env, user, MMWAVE], self.residual_mbit[env, app])
            sent["lost_mbit"] = (meant_mbit - sent["received_mbit"]).clip(0) * (
                sent["met_blockage"] & ~sent["finishes"]
            )
            self.finished += step.out.finished
        else:
            self._note_coded(sent, user, step.slot)
        self.sent.append(sent)

    def _note_coded(self, sent: Array, user: Array, slot: int) -> None:
        assert self.links is not None
        turn, now, blocks = slot % self.links.env["feedback_slots"][0], self.users[slot], self.scenario.microwave.blocks
        in_flight = self.links.in_flight[:, turn]
        in_flight = in_flight[np.arange(in_flight.shape[1]) < self.links.in_flight_counts[:, turn, None]]
        sent["job"], sent["met_blockage"] = in_flight["job"], in_flight["met_blockage"]
        sent["lost_mbit"] = in_flight["mbit"] * in_flight["failed"]

        true_db, env = as_db(self.links.true_sinr), sent["env"]
        now["true_db"] = np.stack([true_db[..., :blocks].mean(axis=-1), true_db[..., -1]], axis=-1)
        now["below_mean_db"] -= now["true_db"]
        owners = self.batch.state.owners.reshape(len(now), self.scenario.stations, -1)
        is_own = owners[env, self.links.apps["station"][env, sent["app"]], :blocks] == sent["app"][:, None]
        reported_db = CQI_DB[self.block_cqi[env, user, :blocks]] + self.scenario.link.receiver_loss_db
        on_blocks_db = ((reported_db - true_db[env, user, :blocks]) * is_own).sum(axis=1) / is_own.sum(axis=1).clip(1)
        on_airtime_db = (now["reported_db"] - now["true_db"])[env, user, MMWAVE]
        sent["drop_db"] = np.where(sent["band"] == MMWAVE, on_airtime_db, on_blocks_db)
