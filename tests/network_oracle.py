"""A network's rules, written literally and slowly on top of the link's. mmWave must be off, or have no fading."""

import math

import numpy as np
import oracle
from link_oracle import BANDS, NrCell, decibels

from dualmode_env.world.seeding import generator


class Network(NrCell):
    """Blocks are a list of S × K apps, station by station."""

    def __init__(self, scenario, seed):
        self.table, self.stations, self.users = scenario.network, range(scenario.stations), range(scenario.users)
        self.measure_period, self.interruption = (
            max(math.ceil(time_ms / scenario.slot_ms - 1e-9), 1)
            for time_ms in (self.table.measure_period_ms, self.table.handover_ms)
        )
        self.measure_phase = generator(f"{seed}/0", "measurements").integers(self.measure_period, size=scenario.users)
        self.resume = {band: [0 for _ in self.users] for band in BANDS}
        self.shown = {band: [{} for _ in self.users] for band in BANDS}  # dB by station, the serving one first
        self.filtered_db = {band: [None for _ in self.users] for band in BANDS}
        self.leads_since = {band: [{} for _ in self.users] for band in BANDS}  # the slot, by station
        self.load = {band: np.zeros(scenario.stations) for band in BANDS}
        self.biases_db = np.zeros((2, scenario.users, scenario.candidates))
        super().__init__(scenario, seed)

    def _true_snrs(self, recording, seed):
        """`mean` and `blocked_or_not` are by band, (slots, users, stations); each step fills in its SINRs."""
        scenario, self.mean = recording.scenario, {}
        for place, name in enumerate(BANDS):
            band = getattr(scenario, name)
            lossless_db = oracle.link_budget_db(scenario, band) - band.antenna_gain_dbi
            self.mean[name] = 10 ** ((lossless_db - recording.coupling_loss_db[:, place]) / 10)
        self.station_clear = recording.site_clear.repeat(self.table.sectors, axis=2)
        left = 10 ** (-recording.blockage_loss_db.astype(float).repeat(self.table.sectors, axis=3) / 10)
        self.blocked_or_not = {band: self.mean[band] * left[:, place] for place, band in enumerate(BANDS)}
        if scenario.blockage.kind == "screens":  # Stations are then ranked as they are heard.
            self.mean = self.blocked_or_not
        self.serving = {band: self.mean[band][0].argmax(axis=1).tolist() for band in BANDS}
        return {"microwave": np.zeros(recording.fading_gain.shape), "mmwave": np.zeros((*recording.clear.shape, 1))}

    def sender(self, band, user):
        return band, self.serving[band][user]

    def tells_of_the_link(self, band, user, slot):
        return slot >= self.resume[band][user]

    def sinrs(self, band, user, sending):
        """`sending` has each station's power on each block, or its airtime."""
        snr, own = self.blocked_or_not[band][self.slot, user], self.serving[band][user]
        heard = sum(snr[station] * np.asarray(sending[station]) for station in self.stations if station != own)
        if band == "microwave":
            return snr[own] * self.recording.fading_gain[self.slot, user] / (1 + heard)
        return [snr[own] / (1 + heard * 10 ** (-self.table.side_lobe_db / 10)) * (self.scenario.bands == "both")]

    def _candidates(self, band, user, slot):
        own = self.serving[band][user]
        others = sorted((s for s in self.stations if s != own), key=lambda s: -self.mean[band][slot, user, s])
        listed = [own, *others][: self.table.candidates]
        return {station: self.filtered_db[band][user][station] for station in listed}

    def _filter(self, band, user, slot):
        new_db = np.array([max(decibels(snr), -150) for snr in self.blocked_or_not[band][slot, user]])
        if self.table.filter_ms and self.filtered_db[band][user] is not None:
            memory = math.exp(-self.measure_period * self.scenario.slot_ms / self.table.filter_ms)
            new_db = memory * self.filtered_db[band][user] + (1 - memory) * new_db
        self.filtered_db[band][user] = new_db

    def _open(self, slot):
        self.handovers = 0
        for place, band in enumerate(BANDS if slot < self.scenario.episode_slots else ()):
            for user in self.users:
                then = slot - self.delay
                if slot > 0 and (then < 0 or then % self.measure_period != self.measure_phase[user]):
                    continue
                self._filter(band, user, max(then, 0))
                if slot > 0 and slot >= self.resume[band][user] and self.scenario.bands in ("both", band):
                    self._decide(band, user, then, self.biases_db[place, user])
                self.shown[band][user] = self._candidates(band, user, max(then, 0))
        super()._open(slot)

    def _decide(self, band, user, then, biases_db):
        bias_db, own = dict(zip(self.shown[band][user], biases_db, strict=True)), self.serving[band][user]
        values = {s: db + bias_db.get(s, 0) for s, db in self._candidates(band, user, then).items()}
        leading = [station for station in values if values[station] > values[own] + self.table.hysteresis_db]
        since = self.leads_since[band][user] = {s: self.leads_since[band][user].get(s, then) for s in leading}
        if due := [s for s in leading if (then - since[s]) * self.scenario.slot_ms >= self.table.time_to_trigger_ms]:
            best, self.leads_since[band][user] = max(due, key=values.get), {}
            self.handovers += 1
            self.serving[band][user], self.resume[band][user] = best, then + self.delay + self.interruption
            self.reports[band][user] = [[-20] * len(self.reports[band][user][0])] * 4
            self.offsets[band][user] = 0.0
            if band == "mmwave":
                self.findings[user] = {}

    def _take_fresh_reports(self):
        for band in BANDS:
            for user in self.users:
                if self.resume[band][user] == self.slot:
                    self.reports[band][user] = [self._measured(self.sinrs(band, user, [1] * len(self.stations)))] * 4

    def _own(self, band, station):
        return np.array([self.serving[band][user] == station for user in self.user])

    def control(self, action):
        self.biases_db = 20 * np.clip(np.float32(action[6 * len(self.user) :]), -1, 1).reshape(self.biases_db.shape)
        return super().control(action)

    def priority(self, scores):
        microwave, mmwave = np.reshape(scores, (2, -1))
        blocks, airtime = [], 0
        for station in self.stations:
            blocks += super().priority([microwave * self._own("microwave", station), 0 * mmwave])[0]
        for station in self.stations:
            asks = self._own("mmwave", station) & ~np.isin(self.apps, blocks)
            airtime += np.array(super().priority([0 * microwave, mmwave * asks])[1])
        return blocks, airtime.tolist()

    def repair(self, action):
        blocks, airtime = [], 0
        for station, asked in enumerate(np.reshape(action["blocks"], (len(self.stations), -1))):
            own = np.where(self._own("microwave", station)[asked], asked, -1)
            blocks += super().repair({"blocks": own, "airtime": 0 * action["airtime"]})[0]
        for station in self.stations:
            asked = action["airtime"] * (self._own("mmwave", station) & ~np.isin(self.apps, blocks))
            airtime += np.array(super().repair({"blocks": [-1 for _ in self.blocks], "airtime": asked})[1])
        return blocks, airtime.tolist()

    def _send(self, app, blocks, airtime):
        own = np.reshape(blocks, (len(self.stations), -1))[self.serving["microwave"][self.user[app]]]
        return super()._send(app, own.tolist(), airtime)

    def step(self, blocks, airtime):
        owners = np.reshape(blocks, (len(self.stations), -1))
        beams = np.array([share + self.training if share > 0 else 0 for share in airtime])
        sending = {
            "microwave": np.where(owners >= 0, 10 ** (self.power_db[owners] / 10), 0),
            "mmwave": np.array([beams[self._own("mmwave", station)].sum() for station in self.stations]),
        }
        for band, used in zip(BANDS, ((owners >= 0).mean(axis=1), sending["mmwave"]), strict=True):
            self.load[band] += (used - self.load[band]) / 10
            self.snr[band][self.slot] = [self.sinrs(band, user, sending[band]) for user in self.users]
        self.clear[self.slot] = self.station_clear[self.slot, self.users, self.serving["mmwave"]]
        drawn_w = 0
        for name, sleep_w in zip(BANDS, self.scenario.energy.sleep_w, strict=True):
            band, shares = getattr(self.scenario, name), sending[name].reshape(len(self.stations), -1).mean(axis=1)
            for share in shares if self.scenario.bands in ("both", name) else ():
                drawn_w += 56 + 2.6 * share * 52 / 70 * 10 ** (band.power_dbm / 10 - 3) if share else sleep_w
        reward, info = super().step(blocks, airtime)
        info["energy_j"] = drawn_w * self.scenario.slot_ms / 1000
        return reward, info | ({"handovers": self.handovers} if self.slot < self.scenario.episode_slots else {})

    def observation(self):
        seen = super().observation()
        for band in BANDS:
            seen[f"{band}_station"], seen[f"{band}_load"] = self.serving[band], self.load[band]
            seen[f"{band}_candidates"] = [station for shown in self.shown[band] for station in shown]
            seen[f"{band}_candidate_snr_db"] = [db for shown in self.shown[band] for db in shown.values()]
        return seen
