"""Rules that span several keys: which contradict each other, and which have no effect."""

import itertools
import math
import re
from collections.abc import Iterator
from operator import attrgetter
from typing import Any

from dualmode_env.scenario.tables import (
    MAX_DEADLINE_SLOTS,
    MAX_EPISODE_SLOTS,
    MAX_LINK_DELAY_SLOTS,
    MAX_MICROWAVE_BLOCKS,
    MAX_STATIONS,
    SWEPT_BEAM_MS,
    Beams,
    Link,
    Network,
    Settings,
    covering_slots,
    whole_slots,
)

_DRAWN = ("independent", "markov")
_LOWEST_MCS_EFFICIENCY = 2 * 120 / 1024
_HEIGHTS = ("path_loss.station_height_m", "path_loss.user_height_m")
_CARRIERS = ("microwave.carrier_ghz", "mmwave.carrier_ghz")
_MIN_SITE_DISTANCE_M = 1.0
_FILE_KEYS = "blockage.files", "path_loss.files", "path_loss.file"
# Keys that only some built-in kinds read: table, then key, then those kinds.
_READ_BY: dict[str, dict[str, tuple[str, ...]]] = {
    "placement": {"placement.speed_m_per_s": ("waypoint",)},
    "path_loss": {
        **{
            f"{band}.{key}": ("log-distance", "trace")
            for band in ("microwave", "mmwave")
            for key in ("path_loss_1m_db", "path_loss_exponent")
        },
        **dict.fromkeys(
            ("microwave.shadowing_db", "mmwave.shadowing_db", "path_loss.decorrelation_m"), ("log-distance",)
        ),
        "path_loss.shared_shadowing": ("log-distance", "umi"),
        **{
            f"path_loss.{key}": ("trace",)
            for key in ("files", "sample_ms", "microwave_columns", "mmwave_columns", "missing")
        },
        "path_loss.file": ("map",),
        **dict.fromkeys((*_CARRIERS, *_HEIGHTS), ("umi",)),
    },
    "blockage": {
        **{
            f"blockage.{key}": _DRAWN
            for key in ("users", "edge_radius_share", "user_share", "min_los_probability", "max_los_probability")
        },
        "blockage.mean_blocked_ms": ("markov",),
        **{f"blockage.{key}": ("trace",) for key in ("files", "sample_ms", "columns", "reference_dbm", "missing")},
        **dict.fromkeys(("blockage.loss_db", "blockage.redraw_ms"), (*_DRAWN, "trace")),
        "blockage.threshold_db": ("trace", "screens"),
        **{
            f"blockage.{key}": ("screens",)
            for key in ("people", "cars", "buses", "body", "lookahead_ms", "lookahead_noise_db")
        },
    },
    "fading": dict.fromkeys(("fading.speed_m_per_s", "fading.delay_spread_ns"), ("correlated",)),
    "traffic": {
        "load_mbit": ("frames",),
        "traffic.class_load_mbit": ("frames",),
        "traffic.video": ("video",),
        "traffic.files": ("files",),
        "traffic.trace": ("trace",),
    },
}


def is_own(kind: Any) -> bool:
    """Whether a kind is a user's model rather than a built-in one."""
    return not isinstance(kind, str) or ":" in kind


def kinds_of(scenario: Settings, table: str) -> tuple[Any, ...]:
    return scenario.traffic.kinds if table == "traffic" else (getattr(scenario, table).kind,)


def own_models(scenario: Settings) -> dict[str, Any]:
    """The user's own models that a scenario names, by table."""
    return {table: kind for table in _READ_BY for kind in kinds_of(scenario, table) if is_own(kind)}


def own_kinds(scenario: Settings) -> list[Any]:
    """All of those: traffic may have several."""
    return [kind for table in _READ_BY for kind in kinds_of(scenario, table) if is_own(kind)]


def names_files(key: str) -> bool:
    return key in _FILE_KEYS or bool(re.fullmatch(r"traffic\.(trace|classes\.[^.]+)\.files", key))


def files_of(scenario: Settings) -> dict[str, tuple[str, ...]]:
    """The files that built-in models read, by key."""
    named = {key: attrgetter(key)(scenario) for key in _FILE_KEYS if key.partition(".")[0] not in own_models(scenario)}
    named |= {f"{one.key}.files": one.settings.files for one in scenario.traffic.in_use if one.kind == "trace"}
    return {key: (value,) if isinstance(value, str) else value for key, value in named.items() if value}


def idle_keys(scenario: Settings) -> dict[str, str]:
    """The keys that nothing reads in this scenario, each with what would make it count."""
    idle = {}
    own = own_models(scenario)
    for table, readers in _READ_BY.items():
        reading = _unnamed_kinds(scenario) if table == "traffic" else kinds_of(scenario, table)
        if not any(map(is_own, reading)):
            idle[f"{table}.options"] = f"{table}.kind is a model of your own"
        for key, kinds in readers.items():
            if table not in own and not set(kinds) & set(reading):  # A user's model may read any key.
                idle[key] = f"{table}.kind is {' or '.join(map(repr, kinds))}"
    idle |= _idle_class_keys(scenario, idle)
    if scenario.fading.kind == "correlated" or "fading" in own:
        idle.pop("microwave.carrier_ghz", None)
    elif "microwave.carrier_ghz" in idle:
        idle["microwave.carrier_ghz"] += " or fading.kind is 'correlated'"
    if scenario.link.kind != "nr":
        idle |= {f"link.{key}": "link.kind is 'nr'" for key in Link.model_fields if key != "kind"}
    if scenario.has_beams:
        idle["network.side_lobe_db"] = "beams.kind is 'none'"
    else:
        idle |= {f"beams.{key}": "beams.kind is 'grid'" for key in Beams.model_fields if key != "kind"}
    if scenario.blockage.kind in _DRAWN:
        for key, users in (("edge_radius_share", "edge"), ("user_share", "random")):
            if scenario.blockage.users != users:
                idle[f"blockage.{key}"] = f"blockage.users is {users!r}"
    if scenario.traffic.class_load_mbit is not None and "traffic" not in own:
        idle.setdefault("load_mbit", "traffic.class_load_mbit is left out")
    for key in _HEIGHTS * (scenario.network.sectors > 1 or scenario.has_beams):  # The antennas' zeniths read them.
        idle.pop(key, None)
    if scenario.blockage.kind == "screens" or "blockage" in own:
        idle = {key: why for key, why in idle.items() if key not in (*_CARRIERS, *_HEIGHTS)}
    if scenario.blockage.kind == "screens":
        idle |= _idle_screen_keys(scenario)
    if (
        scenario.path_loss.kind == "map"
        and not own
        and not (scenario.blockage.kind in _DRAWN and scenario.blockage.users == "edge")
    ):
        why = "blockage.users is 'edge'; on a map, users go wherever there is coverage"
        idle |= dict.fromkeys(("radius_m", "network.site_distance_m"), why)
    return idle | _idle_placement_keys(scenario, own) | _idle_network_keys(scenario, own)


def _unnamed_kinds(scenario: Settings) -> tuple[Any, ...]:
    """A named class reads only its own table."""
    return tuple(entry for entry in scenario.traffic.listed if entry not in scenario.traffic.classes)


def _idle_class_keys(scenario: Settings, others: dict[str, str]) -> dict[str, str]:
    traffic = scenario.traffic
    idle = {
        f"traffic.classes.{name}": f"traffic.kind lists {name!r}" for name in traffic.classes.keys() - traffic.listed
    }
    for key in others.keys() & _READ_BY["traffic"].keys():
        if (kind := _READ_BY["traffic"][key][0]) in traffic.kinds:
            idle[key] = f"traffic.kind lists the kind {kind!r}; a named class has its keys in its own table"
    return idle


def _idle_screen_keys(scenario: Settings) -> dict[str, str]:
    idle = {} if scenario.has_sensor else {"blockage.lookahead_noise_db": "blockage.lookahead_ms is above 0"}
    for name, kind in scenario.blockage.blockers.items():
        keys = ["speed_m_per_s"] + ["width_m", "height_m"] * (name != "people" or not scenario.blockage.body)
        idle |= {f"blockage.{name}.{key}": f"blockage.{name}.per_m2 is above 0" for key in keys if not kind.per_m2}
    return idle


def _idle_placement_keys(scenario: Settings, own: dict[str, Any]) -> dict[str, str]:
    idle = {}
    if scenario.path_loss.kind != "umi":
        idle["placement.indoor_share"] = "path_loss.kind is 'umi'"
    if scenario.placement.hotspots == 0:
        idle |= dict.fromkeys(("placement.hotspot_share", "placement.hotspot_radius_m"), "there are placement.hotspots")
    return {key: why for key, why in idle.items() if "placement" not in own or key == "placement.indoor_share"}


def _idle_network_keys(scenario: Settings, own: dict[str, Any]) -> dict[str, str]:
    if scenario.stations == 1:
        keys = Network.model_fields.keys() - {"sites", "sectors"}
        return {f"network.{key}": "there is more than one station" for key in keys}
    idle = {} if own else {"radius_m": "there is one station; a network's size follows from network.site_distance_m"}
    if scenario.network.positions_m is not None:
        return idle | dict.fromkeys(("network.sites", "network.wrap_around"), "network.positions_m is left out")
    return idle | ({"network.wrap_around": "there are 7 or 19 sites"} if scenario.sites == 1 else {})


def contradictions(scenario: Settings) -> Iterator[tuple[str, str]]:
    """Each key that cannot hold beside the others, and why."""
    yield from _network_contradictions(scenario)
    yield from _path_loss_contradictions(scenario)
    if scenario.path_loss.kind != "map":
        yield from _area_contradictions(scenario)
    yield from _cell_contradictions(scenario)
    yield from _blockage_contradictions(scenario)
    yield from _traffic_contradictions(scenario)
    if scenario.link.kind == "nr":
        yield from _nr_contradictions(scenario)
    if scenario.has_beams:
        yield from _beam_contradictions(scenario)


def _network_contradictions(scenario: Settings) -> Iterator[tuple[str, str]]:
    network, sites = scenario.network, scenario.network.positions_m or ()
    if scenario.stations > MAX_STATIONS:
        yield "network.positions_m", f"makes {scenario.stations} stations, and the limit is {MAX_STATIONS}"
    for (first, here), (second, there) in itertools.combinations(enumerate(sites), 2):
        if math.dist(here, there) < _MIN_SITE_DISTANCE_M:
            yield (
                "network.positions_m",
                f"sites {first} and {second} are in one place; they must be {_MIN_SITE_DISTANCE_M:g} m apart or more",
            )
    if scenario.stations == 1:
        return
    if scenario.link.kind != "nr":
        yield "link.kind", "a network needs the NR link, as no station knows its interference in advance; set link='nr'"
    for key in ("measure_period_ms", "time_to_trigger_ms", "handover_ms"):
        yield from _too_long(f"network.{key}", getattr(network, key), MAX_EPISODE_SLOTS, scenario)


def _path_loss_contradictions(scenario: Settings) -> Iterator[tuple[str, str]]:
    table = scenario.path_loss
    if table.kind == "map" and not table.file:
        yield "path_loss.file", "a map needs its file, as .npz or a table"
    if table.kind == "trace":
        for key in ("files", "sample_ms", "microwave_columns", "mmwave_columns"):
            if not getattr(table, key):
                yield (
                    f"path_loss.{key}",
                    "is missing; a trace needs files, sample_ms, microwave_columns and mmwave_columns",
                )
        if len(table.microwave_columns) != len(table.mmwave_columns):
            yield (
                "path_loss.mmwave_columns",
                f"has {len(table.mmwave_columns)} entries and microwave_columns {len(table.microwave_columns)}; they "
                "must pair up, one of each for a link",
            )


def _area_contradictions(scenario: Settings) -> Iterator[tuple[str, str]]:
    """There must be room to draw users in."""
    placement, nearest_m, radius_m = scenario.placement, scenario.nearest_m, scenario.cell_radius_m
    if scenario.stations > 1:
        if radius_m < 2 * nearest_m:
            least_m = math.ceil(2 * math.sqrt(3) * nearest_m)
            yield "network.site_distance_m", f"must be {least_m} or more, as users keep {nearest_m:g} m from a site"
    elif radius_m < nearest_m:
        yield "radius_m", f"{radius_m:g} is below the nearest distance, min_distance_m ({nearest_m:g})"
    elif radius_m < 2 * nearest_m and (placement.kind == "waypoint" or placement.hotspots):
        who = "hotspots" if placement.hotspots else "moving users"
        yield "radius_m", f"{who} need at least twice the nearest distance, so {2 * nearest_m:g}"
    if placement.hotspots and placement.hotspot_radius_m > radius_m:
        yield "placement.hotspot_radius_m", f"{placement.hotspot_radius_m:g} is above a cell's radius ({radius_m:.4g})"


def _cell_contradictions(scenario: Settings) -> Iterator[tuple[str, str]]:
    if scenario.beam_training_ms >= scenario.slot_ms:
        yield (
            "beam_training_ms",
            f"{scenario.beam_training_ms:g} leaves no airtime; it must be shorter than slot_ms ({scenario.slot_ms:g})",
        )
    for name, band in (("microwave", scenario.microwave), ("mmwave", scenario.mmwave)):
        if band.blocks < 1:
            yield f"{name}.bandwidth_mhz", f"{band.bandwidth_mhz:g} is less than one block of {band.block_khz:g} kHz"
    if isinstance(sleep_w := scenario.energy.sleep_w, tuple) and len(sleep_w) != 2:
        yield "energy.sleep_w", f"has {len(sleep_w)} entries; give one number, or microwave's and mmWave's"
    if scenario.microwave.blocks > MAX_MICROWAVE_BLOCKS:
        yield (
            "microwave.bandwidth_mhz",
            f"makes {scenario.microwave.blocks:,} blocks, and the limit is {MAX_MICROWAVE_BLOCKS:,}",
        )


def _blockage_contradictions(scenario: Settings) -> Iterator[tuple[str, str]]:
    blockage = scenario.blockage
    if blockage.min_los_probability > blockage.max_los_probability:
        yield "blockage.min_los_probability", "is above blockage.max_los_probability"
    if blockage.kind == "markov" and blockage.mean_blocked_ms < scenario.slot_ms:
        yield "blockage.mean_blocked_ms", _under_a_slot(blockage.mean_blocked_ms, scenario)
    if blockage.redraw_ms is not None and blockage.redraw_ms < scenario.slot_ms:
        yield "blockage.redraw_ms", _under_a_slot(blockage.redraw_ms, scenario)
    if blockage.kind == "trace" and not blockage.files:
        yield "blockage.files", "trace blockage needs at least one file"
    if blockage.kind == "trace" and blockage.sample_ms is None:
        yield "blockage.sample_ms", "trace blockage needs the time between two samples"
    yield from _too_long("blockage.lookahead_ms", blockage.lookahead_ms, MAX_LINK_DELAY_SLOTS, scenario)
    for name, kind in blockage.blockers.items():
        if kind.per_m2 > (most := kind.width_m**-2):
            yield (
                f"blockage.{name}.per_m2",
                f"{kind.per_m2:g} screens of {kind.width_m:g} m would stand in each other; the limit is {most:.3g}",
            )


def _traffic_contradictions(scenario: Settings) -> Iterator[tuple[str, str]]:
    traffic = scenario.traffic
    lists = [("apps_per_user", scenario.apps_per_user, scenario.users, "users")]
    if "frames" in _unnamed_kinds(scenario):
        lists.append(("traffic.class_load_mbit", traffic.class_load_mbit, scenario.delay_classes, "delay classes"))  # type: ignore[arg-type]
        if traffic.class_load_mbit is None:
            lists.append(("load_mbit", scenario.load_mbit, scenario.apps, "apps"))  # type: ignore[arg-type]
    for key, value, length, what in lists:
        if isinstance(value, tuple) and len(value) != length:
            yield key, f"has {len(value)} entries for {length} {what}"
    if len(traffic.kinds) > scenario.apps:
        yield "traffic.kind", f"has {len(traffic.kinds)} entries for {scenario.apps} apps"
    for _, kind, table, settings in traffic.streams:
        if (slots := whole_slots(settings.deadline_ms, scenario.slot_ms)) < 1:
            yield f"{table}.deadline_ms", _under_a_slot(settings.deadline_ms, scenario)
        if slots > MAX_DEADLINE_SLOTS:
            yield f"{table}.deadline_ms", f"is {slots:,} slots, and the limit is {MAX_DEADLINE_SLOTS:,}"
        if kind == "trace":
            for key in ("files", "time_unit", "size_column", "size_unit"):
                if getattr(settings, key) in (None, ()):
                    yield f"{table}.{key}", "is missing; a trace needs files, time_unit, size_column and size_unit"
            if (settings.time_column is None) == (settings.gap_column is None):
                yield f"{table}.time_column", "a trace needs either this or gap_column"


def _nr_contradictions(scenario: Settings) -> Iterator[tuple[str, str]]:
    for key in ("report_period_ms", "report_delay_ms", "feedback_ms"):
        limit = MAX_EPISODE_SLOTS if key == "report_period_ms" else MAX_LINK_DELAY_SLOTS
        yield from _too_long(f"link.{key}", getattr(scenario.link, key), limit, scenario)
    for name, band in (("microwave", scenario.microwave), ("mmwave", scenario.mmwave)):
        if (band.max_bits_per_s_per_hz or 1) < _LOWEST_MCS_EFFICIENCY:
            yield f"{name}.max_bits_per_s_per_hz", f"rules out every MCS; the lowest has {_LOWEST_MCS_EFFICIENCY:.4f}"
    for stream in scenario.traffic.streams:
        if whole_slots(stream.settings.deadline_ms, scenario.slot_ms) < 2:
            yield (
                f"{stream.key}.deadline_ms",
                f"{stream.settings.deadline_ms:g} might hold no whole slot, as it runs from the job's true arrival; "
                f"on the NR link it must be at least two slots (slot_ms is {scenario.slot_ms:g})",
            )


def _beam_contradictions(scenario: Settings) -> Iterator[tuple[str, str]]:
    beams = scenario.beams
    if scenario.link.kind != "nr":
        yield "link.kind", "beams need the NR link, as a station knows them only by reports; set link='nr'"
    if beams.per_panel % beams.measured_per_panel:
        fitting = [str(count) for count in range(1, beams.per_panel + 1) if beams.per_panel % count == 0]
        yield (
            "beams.measured",
            f"must divide a panel's {beams.per_panel} beams evenly, so be one of {', '.join(fitting)}",
        )
    if beams.reported > (measured := scenario.panels * beams.measured_per_panel):
        yield "beams.reported", f"is {beams.reported}, but a station sends only {measured} beams to be measured"
    if scenario.sweep_share >= 1:
        sweep_ms = f"a station takes {measured * SWEPT_BEAM_MS:.3g} ms to send its {measured} measured beams"
        yield "beams.period_ms", f"{beams.period_ms:g} leaves no airtime, as {sweep_ms}"
    yield from _too_long("beams.period_ms", beams.period_ms, MAX_EPISODE_SLOTS, scenario)


def _too_long(key: str, duration_ms: float, most_slots: int, scenario: Settings) -> Iterator[tuple[str, str]]:
    if (slots := covering_slots(duration_ms, scenario.slot_ms)) > most_slots:
        yield key, f"is {slots:,} slots, and the limit is {most_slots:,}"


def _under_a_slot(duration_ms: float, scenario: Settings) -> str:
    return f"{duration_ms:g} is shorter than a slot (slot_ms is {scenario.slot_ms:g})"
