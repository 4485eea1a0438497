"""One episode's world: its models, drawn a stretch of slots at a time."""

import math
import secrets
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.errors import InputError
from dualmode_env.files.names import import_named
from dualmode_env.scenario import Scenario
from dualmode_env.scenario.checks import is_own
from dualmode_env.scenario.tables import Band, TrafficClass
from dualmode_env.traces.gain_map import GainMap, read_map
from dualmode_env.world import (
    STRETCH_SLOTS,
    blockage,
    coverage,
    own_models,
    path_loss,
    placement,
    replay,
    sites,
    traffic,
)
from dualmode_env.world.indoors import draw_indoors, user_heights_m
from dualmode_env.world.layout import as_points, site_images, site_points
from dualmode_env.world.paths import PathModel, Paths
from dualmode_env.world.screens import Screens, square_side_m
from dualmode_env.world.seeding import generator, random_key
from dualmode_env.world.shadows import Shadow, Shadows, lookahead_slots
from dualmode_env.world.traffic import JOB

_BUILT_IN: dict[str, Any] = {
    "uniform": placement.Uniform,
    "waypoint": placement.Walkers,
    "log-distance": path_loss.LogDistance,
    "trace": path_loss.Distance,
    "map": path_loss.Lossless,
    "umi": path_loss.UrbanMicro,
    "independent": blockage.Independent,
    "markov": blockage.Markov,
    "frames": traffic.Frames,
    "video": traffic.Video,
    "files": traffic.Files,
}


class Stretch(NamedTuple):
    """Arrays with a row a slot, or a single row where nothing changes. `sites` has their shapes in a network."""

    start: int
    stop: int
    snr_db: tuple[Array, Array]  # mean per block: microwave, mmWave
    clear: Array
    los_probability: Array
    fading_gain: Array | None  # of a user's own model
    jobs: Array | None  # JOB, by arrival; the jobs that come with every frame are not listed
    shadow: Shadow | None  # where blockage comes as losses in dB; `snr_db` then holds its known part
    paths: Paths | None  # with beams, whose gains `snr_db` lacks


class WorldModels:
    """A scenario's model classes, and all else that its episodes share."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.app_user = np.repeat(np.arange(scenario.users), scenario.apps_per_user)
        self.budget_db = [_link_budget_db(scenario, band) for band in (scenario.microwave, scenario.mmwave)]
        self.placement = self._maker(scenario.placement.kind, own_models.OwnPlacement)
        self.file_gains: Any = None  # what a trace or a map adds to the path loss
        self.map = _checked_map(scenario) if scenario.path_loss.kind == "map" else None
        self.sites_m = placement.as_positions(site_points(scenario)[None])[0] if self.map is None else self.map.sites_m
        if self.map is not None:
            self.file_gains = partial(coverage.MapGains, self.map)
            if not is_own(scenario.placement.kind):
                area = partial(coverage.CoveredArea, coverage.open_ground(self.map, scenario.nearest_m))
                self.placement = partial(self.placement, area=area)
        elif scenario.path_loss.kind == "trace":
            self.file_gains = partial(replay.ReplayedGains, replay.read_pairs(scenario))
        self.path_loss = self._maker(scenario.path_loss.kind, own_models.OwnPathLoss)
        self.is_network, self.has_screens = scenario.stations > 1, scenario.blockage.kind == "screens"
        self.images = site_images(scenario) if self.is_network else as_points(self.sites_m)[:, None]
        self.blockage, self.has_losses = self._blockage_maker()
        self.lookahead_slots = lookahead_slots(scenario)
        fading = scenario.fading.kind
        self.own_fading = self._maker(fading, own_models.OwnFading) if is_own(fading) else None
        self.traffic = [
            (self._traffic_maker(one), np.flatnonzero(scenario.app_classes == index))
            for index, one in enumerate(scenario.traffic.in_use)
        ]
        # One more slot than the episode has, for its last observation.
        self.stretch_slots = min(STRETCH_SLOTS, scenario.episode_slots + 1)
        self.own_path_loss = is_own(scenario.path_loss.kind)
        moves = scenario.placement.kind != "uniform"
        gains_vary = moves or self.own_path_loss or scenario.path_loss.kind == "trace"
        probability_varies = scenario.blockage.redraw_ms is not None or is_own(scenario.blockage.kind)
        self.direction_hold_slots = sites.hold_slots(scenario, STRETCH_SLOTS)  # of the paths
        self.formula_hold_slots = self.direction_hold_slots if self.is_network else 1
        self.hold_slots = 1 if self.file_gains or self.has_losses else self.formula_hold_slots
        self.gain_rows = -(-self.stretch_slots // self.hold_slots) if gains_vary or self.has_losses else 1
        self.direction_rows = -(-self.stretch_slots // self.direction_hold_slots) if moves else 1
        self.probability_rows = self.stretch_slots if probability_varies else 1

    def _blockage_maker(self) -> tuple[Any, bool]:
        """Also whether it gives losses in dB for all sites, or else who is clear at one."""
        scenario, kind = self.scenario, self.scenario.blockage.kind
        if self.has_screens:
            return partial(Screens, self.images, square_side_m(scenario, self.map)), True
        if kind == "trace":
            return partial(blockage.Trace, blockage.read_links(scenario)), False
        if is_own(kind) and hasattr(model_class := _own_class(kind, "blockage"), own_models.OwnBlockageLoss.method):
            return partial(own_models.OwnBlockageLoss, model_class, self.images), True
        if scenario.has_sensor:
            raise InputError("blockage.lookahead_ms: the sensor needs screens, or a model with a draw_loss_db method")
        return self._maker(kind, own_models.OwnBlockage), False

    def _traffic_maker(self, of: TrafficClass) -> Any:
        if of.kind == "trace":
            return partial(replay.ReplayedJobs, replay.read_streams(of.settings, self.scenario))
        return partial(self._maker(of.kind, own_models.OwnTraffic), of.settings)

    def _maker(self, kind: Any, own: type[own_models.Own]) -> Any:
        if not is_own(kind):
            return _BUILT_IN[kind]
        if not hasattr(model_class := _own_class(kind, own.table), "draw"):
            raise InputError(f"{own.table}.kind: {kind!r} is not a class with a draw method")
        return partial(own, model_class)


def _own_class(kind: Any, table: str) -> type:
    model_class = import_named(kind, f"{table} model") if isinstance(kind, str) else kind
    if not isinstance(model_class, type):
        raise InputError(f"{table}.kind: {kind!r} is not a class with a draw method")
    return model_class


def _checked_map(scenario: Scenario) -> GainMap:
    gain_map = read_map(str(scenario.path_loss.file))
    if not np.array_equal(gain_map.sites_m, scenario.network.positions_m or gain_map.sites_m[:1]):
        raise InputError(f"the sites of {scenario.path_loss.file} have changed since the scenario was loaded")
    return gain_map


def _link_budget_db(scenario: Scenario, band: Band) -> float:
    """A block's SNR without path loss."""
    noise_dbm = scenario.noise_dbm_per_hz + 10 * math.log10(band.block_khz * 1000)
    return band.power_dbm - 10 * math.log10(band.blocks) + band.antenna_gain_dbi - noise_dbm


class World:
    """Each model has a generator of its own, so that changing one leaves the others' draws as they were."""

    def __init__(self, models: WorldModels, episode: str) -> None:
        scenario = models.scenario
        self.models, self.episode = models, episode
        self.fading_key = random_key(episode, "fading")
        self.placement = models.placement(scenario, generator(episode, "placement"))
        self.indoors = (
            draw_indoors(scenario, generator(episode, "indoors")) if scenario.placement.indoor_share else None
        )
        self.indoor_positions_m: Array | None = None
        make_loss = models.path_loss if self.indoors is None else partial(models.path_loss, indoors=self.indoors)
        if models.is_network:
            make_loss = partial(sites.PathLossAtSites, make_loss, self.indoors, models.formula_hold_slots)
        self.path_loss = make_loss(scenario, generator(episode, "path_loss"))
        self.file_gains = models.file_gains and models.file_gains(scenario, generator(episode, "file gains"))
        self.blockage = self._blockage_model()
        self.crowds = self.blockage.model.crowds if models.has_screens else {}  # Kept for pictures.
        self.own_fading = models.own_fading and models.own_fading(scenario, generator(episode, "own fading"))
        self.deadline_slots = np.empty(len(models.app_user), np.int32)
        self.frame_mbit = np.zeros(len(models.app_user))
        self.streams = []
        for index, (make, apps) in enumerate(models.traffic):
            model = make(scenario, generator(episode, f"traffic{index}"), apps)
            self.deadline_slots[apps] = model.deadline_slots
            if isinstance(model, traffic.Frames):
                self.frame_mbit[apps] = model.frame_mbit
            else:
                self.streams.append((model, apps))
        self.placed_m: list[Array] = []  # for the stretches to come
        self.drawn_slots = self.placed_slots = 0

    def _blockage_model(self) -> Any:
        models, scenario, make = self.models, self.models.scenario, self.models.blockage
        if models.has_screens:
            make = partial(make, user_heights_m(scenario, self.indoors))
        elif models.is_network and not models.has_losses:
            make = partial(sites.BlockageAtSites, make)
        model = make(scenario, generator(self.episode, "blockage"))
        return Shadows(model, scenario, generator(self.episode, "sensor")) if models.has_losses else model

    @property
    def is_indoors(self) -> Array:
        """For each user."""
        return np.isin(np.arange(self.models.scenario.users), () if self.indoors is None else self.indoors.users)

    def _slots_from(self, start: int) -> int:
        return min(STRETCH_SLOTS, self.models.scenario.episode_slots + 1 - start)

    def _place_users(self, until_slot: int) -> None:
        while self.placed_slots < until_slot and (slots := self._slots_from(self.placed_slots)):
            rows_m = self.placement.draw(slots)
            if self.indoors is not None:  # They stay where they began.
                if self.indoor_positions_m is None:
                    self.indoor_positions_m = rows_m[0, self.indoors.users]
                rows_m[:, self.indoors.users] = self.indoor_positions_m
            if self.models.has_losses:
                self.blockage.draw_ahead(_for_every_slot(rows_m, slots))
            self.placed_m.append(rows_m)
            self.placed_slots += slots

    def draw(self) -> Stretch:
        models, start, slots = self.models, self.drawn_slots, self._slots_from(self.drawn_slots)
        self._place_users(start + slots + models.lookahead_slots)
        rows_m = self.placed_m.pop(0)
        positions_m = self.positions_m = _for_every_slot(rows_m, slots)  # Kept for pictures and recordings.
        losses_db = self.path_loss.draw(positions_m if models.own_path_loss else rows_m)
        gains_db = self.file_gains.draw(rows_m, slots) if self.file_gains else None
        if models.map is not None and not models.is_network:  # A cell's models take its site as the origin.
            positions_m = _for_every_slot(rows_m - models.sites_m, slots)
        shadow = self.blockage.take() if models.has_losses else None
        if shadow is None:
            clear, los_probability = self.blockage.draw(positions_m)
        else:
            gains_db = -shadow.known_db if gains_db is None else gains_db - shadow.known_db
            by_site = [np.moveaxis(values, 2, 0) for values in (shadow.clear, shadow.los_probability)]
            clear, los_probability = by_site if models.is_network else [values[0] for values in by_site]
        if gains_db is not None:
            sectors = models.scenario.network.sectors
            losses_db = replay.less_gains(losses_db, models.formula_hold_slots, gains_db, sectors)
        fading_gain = self.own_fading and self.own_fading.draw(positions_m)
        paths = self._draw_paths(clear, shadow) if models.scenario.has_beams else None
        jobs = self.draw_jobs(start) if self.streams else None
        self.drawn_slots += slots
        # Letting go now saves memory, and work for Python's garbage collector.
        if self.drawn_slots > models.scenario.episode_slots:
            del self.placement, self.path_loss, self.file_gains, self.blockage, self.own_fading
            self.streams.clear()
        snr_db = (models.budget_db[0] - losses_db[0], models.budget_db[1] - losses_db[1])
        los_probability = los_probability[None] if los_probability.ndim == 1 else los_probability
        return Stretch(start, start + slots, snr_db, clear, los_probability, fading_gain, jobs, shadow, paths)

    def _draw_paths(self, clear: Array, shadow: Shadow | None) -> Paths:
        """Only screens stand in the way of reflections."""
        models, scenario = self.models, self.models.scenario
        if self.drawn_slots == 0:
            heights_m, rng = user_heights_m(scenario, self.indoors), generator(self.episode, "reflectors")
            self.path_model = PathModel(models.images, heights_m, scenario, self.positions_m[0], rng)
        if shadow is None:
            direct_db = blockage.as_loss_db(scenario, np.moveaxis(clear.reshape(-1, *clear.shape[-2:]), 0, -1))
        else:
            direct_db = shadow.loss_db[1]
        reflected_db = 0.0
        if models.has_screens:
            reflected_db = self.blockage.model.reflected_db(
                self.drawn_slots, self.positions_m, self.path_model.reflectors
            )
        held_m = self.positions_m[:: models.direction_hold_slots][: models.direction_rows]
        return self.path_model.draw(held_m, direct_db, reflected_db)

    def draw_jobs(self, start: int) -> Array:
        """Of the next stretch, which begins there."""
        drawn = [(*model.draw(self._slots_from(start)), apps) for model, apps in self.streams]
        parts = [(slot, apps[app], size_mbit, life_slots) for slot, app, size_mbit, life_slots, apps in drawn]
        slot, app, size_mbit, life_slots = map(np.concatenate, zip(*parts, strict=True))
        # An app's queue must be in the order of its deadlines, which can differ within a slot.
        is_full = life_slots == self.deadline_slots[app]
        order = np.argsort((2 * slot + is_full).astype(np.uint16), kind="stable")
        jobs = np.zeros(len(slot), JOB)
        jobs["arrival_slot"], jobs["app"] = start + slot[order], app[order]
        jobs["size_mbit"], jobs["life_slots"] = size_mbit[order], life_slots[order]
        return jobs


class WorldSequence:
    """One environment's worlds, episode after episode. A seed fixes them all."""

    world: World

    def __init__(self, mixture: Sequence[WorldModels]) -> None:
        self.mixture = mixture
        self.seed: int | None = None
        self.episodes = 0  # begun since the seed was set

    def begin_episode(self, seed: int | None) -> World:
        """The next episode, or the first of a new seed."""
        if seed is not None or self.seed is None:
            self.seed, self.episodes = secrets.randbits(128) if seed is None else seed, 0
        episode = f"{self.seed}/{self.episodes}"
        choice = random_key(episode, "scenario") % len(self.mixture) if len(self.mixture) > 1 else 0
        self.world = World(self.mixture[choice], episode)
        self.episodes += 1
        return self.world


def _for_every_slot(rows: Array, slots: int) -> Array:
    """A read-only view with one row a slot; a quicker `broadcast_to`."""
    strides = (0, *rows.strides[1:]) if len(rows) == 1 else rows.strides
    view = np.ndarray((slots, *rows.shape[1:]), rows.dtype, rows, strides=strides)
    view.setflags(write=False)
    return view
