"""Beams, written literally and slowly on top of the link's rules or the network's. There must be no fading."""

import itertools
import math

import numpy as np
import oracle
from link_oracle import NrCell, TooCloseToCall, decibels
from network_oracle import Network

from dualmode_env.kernels.decorators import kernel
from dualmode_env.kernels.hashing import normal, subkey
from dualmode_env.world.seeding import random_key
from dualmode_env.world.world import World, WorldModels


@kernel
def report_noise_db(key, slot, user, beam):
    return normal(subkey(subkey(key, slot), user), beam)


def panel_gain(zenith_deg, azimuth_deg, beam_zenith_deg, beam_azimuth_deg, rows, columns):
    """As the sum of the elements' fields."""
    element_db = 8 - np.minimum(12 * ((zenith_deg - 90) / 65) ** 2 + 12 * (azimuth_deg / 65) ** 2, 30)
    zenith, azimuth = np.radians(zenith_deg), np.radians(azimuth_deg)
    up = np.cos(zenith) - math.cos(math.radians(beam_zenith_deg))
    across = np.sin(zenith) * np.sin(azimuth)
    across = across - math.sin(math.radians(beam_zenith_deg)) * math.sin(math.radians(beam_azimuth_deg))
    fields = [sum(np.exp(1j * np.pi * n * u) for n in range(count)) for u, count in ((up, rows), (across, columns))]
    return 10 ** (element_db / 10) * np.abs(fields[0] * fields[1]) ** 2 / (rows * columns)


def beam_gains(recording, path_gain_db):
    """(slots, users, stations, beams)"""
    scenario, table, gains = recording.scenario, recording.scenario.beams, []
    for facing_deg, azimuth, zenith in itertools.product((30, 150, 270), range(table.azimuths), range(table.zeniths)):
        beam_deg = 90 + 60 * (zenith + 0.5) / table.zeniths, -60 + 120 * (azimuth + 0.5) / table.azimuths
        off_deg = (recording.path_azimuth_deg.astype(float) - facing_deg + 180) % 360 - 180
        gain = panel_gain(recording.path_zenith_deg.astype(float), off_deg, *beam_deg, table.rows, table.columns)
        gains.append((gain * 10 ** (path_gain_db.astype(float) / 10)).sum(axis=-1))
    return np.stack(gains, axis=-1).reshape(scenario.episode_slots, scenario.users, scenario.stations, -1)


class WithBeams:
    def __init__(self, scenario, seed):
        self.grid, self.panels = scenario.beams, 3 // scenario.network.sectors
        self.sweep_period = math.ceil(self.grid.period_ms / scenario.slot_ms)
        self.noise_key = np.uint64(random_key(f"{seed}/0", "beam reports"))
        columns, rows = self.grid.azimuths, self.grid.zeniths
        across, down = {1: (1, 1), 2: (1, 2), 4: (2, 2)}[columns * rows // (self.grid.measured or columns * rows)]
        self.strides = across, down
        swept = [(a, z) for row, z in enumerate(range(0, rows, down)) for a in range(row % across, columns, across)]
        self.swept = [(panel * columns + a) * rows + z for panel in range(self.panels) for a, z in swept]
        self.beam, self.cqi_beam, self.used = [-1] * scenario.users, [-1] * scenario.users, {}
        self.beam_reports, self.picks = [None] * scenario.users, []  # the slot, and dB by beam
        super().__init__(scenario, seed)

    def _mbit_per_bit(self, scenario, name):
        sweep_share = len(self.swept) * 4 * 0.125 / 14 / (self.sweep_period * scenario.slot_ms)
        return super()._mbit_per_bit(scenario, name) * (1 - sweep_share * (name == "mmwave"))

    def _true_snrs(self, recording, seed):
        band = recording.scenario.mmwave
        snr_db = (
            oracle.link_budget_db(recording.scenario, band) - band.antenna_gain_dbi - recording.coupling_loss_db[:, 1]
        )
        self.beam_snr = 10 ** (snr_db[..., None] / 10) * beam_gains(recording, recording.path_gain_db)
        world = World(WorldModels(recording.scenario), f"{seed}/0")
        world.draw()
        unblocked_db = -np.insert(world.path_model.reflectors.weaker_db, 0, 0, axis=-1)
        alone = [np.where(is_it, unblocked_db, -np.inf) for is_it in np.eye(1 + self.grid.reflections)]
        self.main_path = np.argmax([beam_gains(recording, gain_db) for gain_db in alone], axis=0)
        return super()._true_snrs(recording, seed)

    def _report(self, user, slot):
        snrs = self.beam_snr[slot, user, self.station_of(user)]
        heard = {b: max(decibels(snrs[b]) + report_noise_db(self.noise_key, slot, user, b), -150) for b in self.swept}
        best = sorted(heard, key=heard.get, reverse=True)[: self.grid.reported + 1]
        if (-np.diff([heard[beam] for beam in best]) < 1e-3).any():
            raise TooCloseToCall
        self.beam_reports[user], self.beam[user] = (slot, {b: heard[b] for b in best[: self.grid.reported]}), best[0]

    def _take_fresh_reports(self):
        then = self.slot - self.delay
        for user, phase in enumerate(self.phase):
            if self.slot < self.first_slot(user):
                self.beam_reports[user], self.beam[user], self.cqi_beam[user] = (self.slot, {}), -1, -1
            elif self.slot == self.first_slot(user):
                self._report(user, self.slot)
                self.cqi_beam[user] = self.beam[user]
            elif then >= self.first_slot(user):
                if then % self.sweep_period == 0:
                    self._report(user, then)
                if then % self.period == phase:
                    self.cqi_beam[user] = self.used[then][user]
        self.follow_beams()
        super()._take_fresh_reports()

    def own_snr(self, user):
        return self.beam_snr[self.slot, user, self.station_of(user), self.beam[user]] * (self.beam[user] >= 0)

    def finds_clear(self, user):
        return super().finds_clear(user) or self.main_path[self.slot, user, self.station_of(user), self.beam[user]] > 0

    def choices(self, user):
        azimuth, zenith = divmod(self.beam[user], self.grid.zeniths)
        around, beams = self.panels * self.grid.azimuths, []
        for left, down in ((1, 0), (-1, 0), (0, -1), (0, 1)):
            there = (azimuth + left) % around if self.panels == 3 else azimuth + left, zenith + down
            exists = self.beam[user] >= 0 and there[0] in range(around) and there[1] in range(self.grid.zeniths)
            beams.append(there[0] * self.grid.zeniths + there[1] if exists else None)
        return [*beams, *self.beam_reports[user][1]]

    def control(self, action):
        entries = self.scenario.users * (4 + self.grid.reported)
        self.picks = np.float32(action[-entries:]).clip(-1, 1).reshape(self.scenario.users, -1)
        return super().control(action[:-entries])

    def step(self, blocks, airtime):
        for user, entries in enumerate(self.picks):
            asked = [
                pair for pair in zip(entries, self.choices(user), strict=False) if pair[0] > 0 and pair[1] is not None
            ]
            self.beam[user] = max(asked, key=lambda pair: pair[0], default=(0, self.beam[user]))[1]
        self.used[self.slot] = list(self.beam)
        self.sent_along = [(self.user[app], share + self.training) for app, share in enumerate(airtime) if share > 0]
        self.follow_beams()
        return super().step(blocks, airtime)

    def observation(self):
        padded = [
            [*heard.items(), *[(-1, 0)] * self.grid.reported][: self.grid.reported] for _, heard in self.beam_reports
        ]
        return super().observation() | {
            "beam_grid": [self.grid.azimuths, self.grid.zeniths, self.panels, *self.strides],
            "beam": self.beam,
            "cqi_beam": self.cqi_beam,
            "reported_beams": [beam for report in padded for beam, _ in report],
            "reported_beam_snr_db": [snr_db for report in padded for _, snr_db in report],
            "beam_report_age_slots": [self.slot - slot for slot, _ in self.beam_reports],
        }


class BeamCell(WithBeams, NrCell):
    def station_of(self, user):
        return 0

    def first_slot(self, user):
        return 0

    def follow_beams(self):
        self.snr["mmwave"][self.slot, :, 0] = [self.own_snr(user) for user in range(self.scenario.users)]


class BeamNetwork(WithBeams, Network):
    def station_of(self, user):
        return self.serving["mmwave"][user]

    def first_slot(self, user):
        return self.resume["mmwave"][user]

    def follow_beams(self):
        pass

    def _true_snrs(self, recording, seed):
        snrs = super()._true_snrs(recording, seed)
        self.mean["mmwave"] = self.blocked_or_not["mmwave"] = self.beam_snr[..., self.swept].max(axis=-1)
        self.serving["mmwave"] = self.mean["mmwave"][0].argmax(axis=1).tolist()
        return snrs

    def sinrs(self, band, user, sending):
        if band == "microwave":
            return super().sinrs(band, user, sending)
        snrs, own = self.beam_snr[self.slot, user], self.station_of(user)
        if isinstance(sending, list):  # For a fresh report, every station sends on all of its beams in turn.
            heard = sum(snrs[station].mean() for station in self.stations if station != own)
        else:
            others = [(self.station_of(to), self.beam[to], share) for to, share in self.sent_along]
            heard = sum(share * snrs[station, beam] for station, beam, share in others if station != own)
        return [self.own_snr(user) / (1 + heard)]
