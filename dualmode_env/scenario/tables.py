"""Everything that can be set, with its unit and range."""

import math
from collections.abc import Collection
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    JsonValue,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from dualmode_env.arrays import Array
from dualmode_env.errors import unknown
from dualmode_env.files.names import is_import_name

MAX_USERS = 5_000
MAX_APPS_PER_USER = 32
MAX_MICROWAVE_BLOCKS = 2_000
MAX_DEADLINE_SLOTS = 10_000
MAX_EPISODE_SLOTS = 2**24
MAX_LOAD_MBIT = 1e6
MAX_LINK_DELAY_SLOTS = 1_000
MAX_STATIONS = 64
MAX_BEAMS_PER_PANEL, MAX_REPORTED_BEAMS = 1_024, 32
SWEPT_BEAM_MS = 4 * 0.125 / 14  # four symbols at 120 kHz
UMI_MIN_DISTANCE_M = 10.0
WALKING_M_PER_S = 1.4
STREAM_KINDS = "video", "files", "trace"


def _plain(value: Any) -> Any:
    """NumPy values and lists as the Python numbers and tuples that strict validation takes."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return tuple(_plain(item) for item in value) if isinstance(value, list | tuple) else value


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, tuple) or value is None else (value,)


def _checked_kind(value: Any, known: Collection[str]) -> Any:
    if isinstance(value, type) or (isinstance(value, str) and (value in known or is_import_name(value))):
        return value
    raise ValueError(unknown("kind", value, known) + "; or your own model, as a class or as 'module:name'")


def _kind(*built_in: str) -> PlainValidator:
    return PlainValidator(lambda value: _checked_kind(value, built_in))


def _one_of(*counts: int) -> AfterValidator:
    def check(value: int) -> int:
        if value not in counts:
            raise ValueError(f"must be {' or '.join(map(str, counts))}, not {value}")
        return value

    return AfterValidator(check)


def _list_of_sites(value: Any) -> Any:
    if isinstance(value, tuple) and not 1 <= len(value) <= MAX_STATIONS:
        raise ValueError(f"has {len(value):,} sites; it needs at least one, and the limit is {MAX_STATIONS} stations")
    if isinstance(value, tuple) and any(not isinstance(site, tuple) or len(site) != 2 for site in value):
        raise ValueError("must be a list of sites, each [x, y]")
    return value


def whole_slots(duration_ms: float, slot_ms: float) -> int:
    """⌊duration ÷ slot⌋, safe against 0.3 ÷ 0.1 falling just short of 3."""
    return math.floor(duration_ms / slot_ms + 1e-9)


def covering_slots(duration_ms: float, slot_ms: float) -> int:
    """⌈duration ÷ slot⌉, and at least one."""
    return max(math.ceil(duration_ms / slot_ms - 1e-9), 1)


Whole = Annotated[int, BeforeValidator(_whole)]
Share = Annotated[float, Field(ge=0, le=1)]
PowerW = Annotated[float, Field(ge=0, le=1e6)]
LoadMbit = Annotated[float, Field(ge=1e-6, le=MAX_LOAD_MBIT)]
DurationMs = Annotated[float, Field(gt=0, le=1e9)]
CoordinateM = Annotated[float, Field(ge=-1e7, le=1e7)]  # as far as UTM goes
SpeedMPerS = Annotated[float, Field(ge=0, le=100)]
PerM2 = Annotated[float, Field(ge=0, le=5)]
ScreenM = Annotated[float, Field(ge=0.01, le=50)]
SampleMs = Annotated[float, Field(ge=1e-6, le=1e9)]
FileNames = Annotated[tuple[str, ...], BeforeValidator(_listed)]
Columns = Annotated[tuple[str | int, ...], BeforeValidator(_listed)]
AppCount = Annotated[int, Field(ge=1, le=MAX_APPS_PER_USER), BeforeValidator(_whole)]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _as_plain_values(cls, data: Any) -> Any:
        return {key: _plain(value) for key, value in data.items()} if isinstance(data, dict) else data

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A table that an earlier release pickled lacks the keys that came since."""
        fields, stored = type(self).model_fields, state["__dict__"]
        values = {
            key: stored[key] if key in stored else fields[key].get_default(call_default_factory=True) for key in fields
        }
        super().__setstate__(state | {"__dict__": values})


class Band(Table):
    bandwidth_mhz: float = Field(default=10.0, gt=0, le=1e5)
    block_khz: float = Field(default=180.0, ge=1, le=1e6)
    power_dbm: float = Field(default=30.0, ge=-100, le=100)
    antenna_gain_dbi: float = Field(default=0.0, ge=-100, le=100)
    path_loss_1m_db: float = Field(default=38.0, ge=0, le=300)
    path_loss_exponent: float = Field(default=3.0, ge=0, le=10)
    shadowing_db: float = Field(default=10.0, ge=0, le=30)
    carrier_ghz: float = Field(default=3.5, ge=0.5, le=100)
    max_bits_per_s_per_hz: float | None = Field(default=None, ge=0.01, le=100)
    attenuation: float = Field(default=1.0, ge=0.01, le=1)
    downlink_share: float = Field(default=1.0, ge=0.01, le=1)

    @property
    def blocks(self) -> int:
        return math.floor(self.bandwidth_mhz * 1000 / self.block_khz + 1e-9)


class MmwaveBand(Band):
    bandwidth_mhz: float = Field(default=1000.0, gt=0, le=1e5)
    antenna_gain_dbi: float = Field(default=18.0, ge=-100, le=100)
    path_loss_1m_db: float = Field(default=70.0, ge=0, le=300)
    path_loss_exponent: float = Field(default=2.0, ge=0, le=10)
    shadowing_db: float = Field(default=5.2, ge=0, le=30)
    carrier_ghz: float = Field(default=28.0, ge=0.5, le=100)
    rician_k: float = Field(default=2.4, ge=0, le=100)


class ModelTable(Table):
    """A table that chooses a model by `kind`. `options` is free for users' own models to read."""

    options: dict[str, JsonValue] = Field(default_factory=dict)

    def __hash__(self) -> int:
        return hash(tuple(value for _, value in self if not isinstance(value, dict)))


class Placement(ModelTable):
    kind: Annotated[Any, _kind("uniform", "waypoint")] = "uniform"
    speed_m_per_s: SpeedMPerS = WALKING_M_PER_S
    indoor_share: Share = 0.0
    hotspots: Whole = Field(default=0, ge=0, le=MAX_USERS)
    hotspot_share: Share = 0.5
    hotspot_radius_m: float = Field(default=30.0, ge=0.1, le=1e5)


class PathLoss(ModelTable):
    kind: Annotated[Any, _kind("log-distance", "umi", "trace", "map")] = "log-distance"
    decorrelation_m: float = Field(default=10.0, ge=0.01, le=1e5)
    station_height_m: float = Field(default=10.0, gt=1, le=150)
    user_height_m: float = Field(default=1.5, gt=1, le=22.5)
    shared_shadowing: bool = False
    files: FileNames = ()
    sample_ms: SampleMs | None = None
    microwave_columns: Columns = ()
    mmwave_columns: Columns = ()
    missing: Literal["hold", "blocked"] | None = None
    file: str | None = None


class Fading(ModelTable):
    kind: Annotated[Any, _kind("independent", "correlated", "none")] = "independent"
    speed_m_per_s: float | None = Field(default=None, ge=0, le=200)
    delay_spread_ns: float = Field(default=100.0, ge=0, le=1e5)


class Link(Table):
    kind: Literal["ideal", "nr"] = "ideal"
    report_period_ms: DurationMs = 10.0
    report_delay_ms: float = Field(default=3.0, ge=0, le=1e9)
    feedback_ms: float = Field(default=3.0, ge=0, le=1e9)
    max_tries: Whole = Field(default=4, ge=1, le=100)
    target_error_rate: float = Field(default=0.1, gt=0, lt=1)
    step_db: float = Field(default=0.5, ge=0, le=20)
    receiver_loss_db: float = Field(default=0.0, ge=0, le=30)


class Network(Table):
    sites: Annotated[Whole, _one_of(1, 7, 19)] = 1
    sectors: Annotated[Whole, _one_of(1, 3)] = 1
    site_distance_m: float = Field(default=200.0, ge=1, le=1e5)
    wrap_around: bool = True
    positions_m: Annotated[tuple[tuple[CoordinateM, ...], ...] | None, BeforeValidator(_list_of_sites)] = None
    candidates: Whole = Field(default=3, ge=1, le=MAX_STATIONS)
    measure_period_ms: DurationMs = 20.0
    hysteresis_db: float = Field(default=3.0, ge=0, le=300)
    filter_ms: float = Field(default=0.0, ge=0, le=1e9)
    time_to_trigger_ms: float = Field(default=0.0, ge=0, le=1e9)
    handover_ms: float = Field(default=10.0, ge=0, le=1e9)
    side_lobe_db: float = Field(default=15.0, ge=0, le=300)


class Beams(Table):
    kind: Literal["none", "grid"] = "none"
    rows: Whole = Field(default=4, ge=1, le=64)
    columns: Whole = Field(default=8, ge=1, le=64)
    azimuths: Whole = Field(default=8, ge=1, le=64)
    zeniths: Whole = Field(default=4, ge=1, le=16)
    reflections: Whole = Field(default=2, ge=0, le=8)
    period_ms: DurationMs = 20.0
    measured: Whole | None = Field(default=None, ge=1, le=MAX_BEAMS_PER_PANEL)
    reported: Whole = Field(default=4, ge=1, le=MAX_REPORTED_BEAMS)

    @property
    def per_panel(self) -> int:
        return self.azimuths * self.zeniths

    @property
    def measured_per_panel(self) -> int:
        return self.measured or self.per_panel


class Energy(Table):
    """Of one band. The defaults are EARTH's for one of a micro station's two radio chains (Auer et al., 2011)."""

    sleep_w: PowerW | tuple[PowerW, ...] = 39.0  # or microwave's and mmWave's
    active_w: PowerW = 56.0
    w_per_radiated_w: float = Field(default=2.6, ge=0, le=1e3)


class Blockers(Table):
    """Screens of one kind. The sizes of people and cars are TR 38.901's."""

    per_m2: PerM2 = 0.1
    speed_m_per_s: SpeedMPerS = 3 / 3.6
    width_m: ScreenM = 0.3
    height_m: ScreenM = 1.7


class Cars(Blockers):
    per_m2: PerM2 = 0.0
    speed_m_per_s: SpeedMPerS = 30 / 3.6
    width_m: ScreenM = 4.8
    height_m: ScreenM = 1.4


class Buses(Cars):
    width_m: ScreenM = 12.0
    height_m: ScreenM = 3.2


class Blockage(ModelTable):
    kind: Annotated[Any, _kind("independent", "markov", "trace", "screens")] = "independent"
    users: Literal["edge", "random", "all", "none"] = "edge"
    edge_radius_share: Share = 0.7
    user_share: Share = 0.5
    min_los_probability: Share = 0.0
    max_los_probability: Share = 1.0
    loss_db: float | None = Field(default=None, ge=0, le=300)
    redraw_ms: DurationMs | None = None
    mean_blocked_ms: DurationMs = 300.0
    files: FileNames = ()
    sample_ms: SampleMs | None = None
    columns: Annotated[tuple[str | int, ...] | None, BeforeValidator(_listed)] = None
    threshold_db: float = Field(default=10.0, gt=0, le=200)
    reference_dbm: float | None = Field(default=None, ge=-300, le=300)
    missing: Literal["hold", "blocked"] | None = None
    people: Blockers = Field(default_factory=Blockers)
    cars: Cars = Field(default_factory=Cars)
    buses: Buses = Field(default_factory=Buses)
    body: bool = False
    lookahead_ms: float = Field(default=0.0, ge=0, le=1e9)
    lookahead_noise_db: float = Field(default=1.0, ge=0, le=100)

    @model_validator(mode="before")
    @classmethod
    def _with_the_screens_threshold(cls, data: Any) -> Any:
        """That is what a ray loses when it grazes a wide edge."""
        has_screens = isinstance(data, dict) and isinstance(kind := data.get("kind"), str) and kind == "screens"
        return {"threshold_db": 6.0} | data if has_screens else data

    @property
    def blockers(self) -> dict[str, Blockers]:
        return {"people": self.people, "cars": self.cars, "buses": self.buses}


class Video(Table):
    rate_mbit_per_s: float = Field(default=30.0, ge=0.01, le=1e5)
    frames_per_s: float = Field(default=60.0, ge=1, le=1000)
    deadline_ms: DurationMs = 15.0
    size_sigma_share: float = Field(default=0.105, ge=0, le=1)
    size_limit_share: float = Field(default=0.5, ge=0, le=0.9)
    jitter_sigma_ms: float = Field(default=2.0, ge=0, le=1000)
    jitter_limit_ms: float = Field(default=4.0, ge=0, le=1000)


class Files(Table):
    size_mbit: LoadMbit = 4.0
    arrivals_per_s: float = Field(default=5.0, ge=0, le=1e5)
    deadline_ms: DurationMs = 100.0


class TrafficTrace(Table):
    files: FileNames = ()
    time_column: str | int | None = None
    gap_column: str | int | None = None
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    size_column: str | int | None = None
    size_unit: Literal["bit", "byte", "kbit", "kbyte", "mbit"] | None = None
    deadline_ms: DurationMs = 15.0


class FramesClass(Table):
    kind: str
    load_mbit: LoadMbit = 1.0


class VideoClass(Video):
    kind: str


class FilesClass(Files):
    kind: str


class TraceClass(TrafficTrace):
    kind: str


class OwnClass(ModelTable):
    kind: Any


_CLASS_TABLES: dict[str, type[Table]] = {
    "frames": FramesClass,
    "video": VideoClass,
    "files": FilesClass,
    "trace": TraceClass,
}


def class_table(kind: Any) -> type[Table]:
    """The keys that a named traffic class of this kind has."""
    return _CLASS_TABLES.get(kind, OwnClass) if isinstance(kind, str) else OwnClass


def _as_class(value: Any) -> Table:
    if not isinstance(value, dict) or "kind" not in value:
        raise ValueError(f"must be a table with a kind, which is one of {', '.join(_CLASS_TABLES)} or your own model")
    return class_table(_checked_kind(value["kind"], _CLASS_TABLES)).model_validate(value)


def _class_names(classes: dict[str, Any]) -> dict[str, Any]:
    for name in classes:
        if not name.strip() or ":" in name:
            raise ValueError(f"{name!r} cannot name a class; a name is not empty, and has no dot or colon")
    return classes


def _listed_kinds(value: Any, info: ValidationInfo) -> Any:
    known = list(dict.fromkeys([*_CLASS_TABLES, *info.data.get("classes", ())]))
    is_list = isinstance(value, tuple) and value
    return tuple(_checked_kind(one, known) for one in value) if is_list else _checked_kind(value, known)


class TrafficClass(NamedTuple):
    """What one entry of `traffic.kind` stands for: a named class, or a kind under its own name."""

    name: str
    kind: Any
    key: str  # of its settings
    settings: Any


class Traffic(ModelTable):
    classes: Annotated[dict[str, Annotated[Any, AfterValidator(_as_class)]], AfterValidator(_class_names)] = Field(
        default_factory=dict
    )
    kind: Annotated[Any, PlainValidator(_listed_kinds)] = "frames"
    class_load_mbit: tuple[LoadMbit, ...] | None = None
    video: Video = Field(default_factory=Video)
    files: Files = Field(default_factory=Files)
    trace: TrafficTrace = Field(default_factory=TrafficTrace)

    @property
    def listed(self) -> tuple[Any, ...]:
        """The names and kinds that repeat over the apps."""
        return self.kind if isinstance(self.kind, tuple) else (self.kind,)

    @property
    def pattern(self) -> list[TrafficClass]:
        """What each of those stands for."""
        return list(map(self._class_of, self.listed))

    @property
    def in_use(self) -> list[TrafficClass]:
        return list(map(self._class_of, dict.fromkeys(self.listed)))

    def _class_of(self, entry: Any) -> TrafficClass:
        if entry in self.classes:
            return TrafficClass(entry, self.classes[entry].kind, f"traffic.classes.{entry}", self.classes[entry])
        if entry in STREAM_KINDS:
            return TrafficClass(entry, entry, f"traffic.{entry}", getattr(self, entry))
        name = entry if isinstance(entry, str) else f"{entry.__module__}:{entry.__qualname__}"
        return TrafficClass(name, entry, "traffic", self)

    @property
    def kinds(self) -> tuple[Any, ...]:
        return tuple(one.kind for one in self.pattern)

    @property
    def has_only_frames(self) -> bool:
        return set(self.kinds) == {"frames"}

    @property
    def streams(self) -> list[TrafficClass]:
        """The classes in use that are built in and have a `deadline_ms`."""
        return [one for one in self.in_use if one.kind in STREAM_KINDS]


class Settings(Table):
    """The top table. Each key is within its own range; a `Scenario` also holds them to each other."""

    users: Whole = Field(default=30, ge=1, le=MAX_USERS)
    apps_per_user: AppCount | tuple[AppCount, ...] = 3
    delay_classes: Whole = Field(default=5, ge=1, le=MAX_DEADLINE_SLOTS)
    load_mbit: LoadMbit | tuple[LoadMbit, ...] = 1.0
    episode_slots: Whole = Field(default=200, ge=1, le=MAX_EPISODE_SLOTS)
    radius_m: float = Field(default=100.0, ge=0.1, le=1e5)
    min_distance_m: float = Field(default=5.0, ge=0.1, le=1e5)
    slot_ms: float = Field(default=10.0, ge=0.001, le=1000)
    beam_training_ms: float = Field(default=0.1, ge=0, le=1000)
    noise_dbm_per_hz: float = Field(default=-174.0, ge=-250, le=-50)
    bands: Literal["both", "microwave", "mmwave"] = "both"
    microwave: Band = Field(default_factory=Band)
    mmwave: MmwaveBand = Field(default_factory=MmwaveBand)
    placement: Placement = Field(default_factory=Placement)
    path_loss: PathLoss = Field(default_factory=PathLoss)
    blockage: Blockage = Field(default_factory=Blockage)
    traffic: Traffic = Field(default_factory=Traffic)
    fading: Fading = Field(default_factory=Fading)
    link: Link = Field(default_factory=Link)
    network: Network = Field(default_factory=Network)
    beams: Beams = Field(default_factory=Beams)
    energy: Energy = Field(default_factory=Energy)

    @property
    def apps(self) -> int:
        """The number of apps of all users."""
        per_user = self.apps_per_user
        return sum(per_user) if isinstance(per_user, tuple) else per_user * self.users

    @property
    def app_classes(self) -> Array:
        """Each app's place in `traffic.in_use`."""
        distinct = list(dict.fromkeys(self.traffic.listed))
        return np.resize([distinct.index(entry) for entry in self.traffic.listed], self.apps)

    @property
    def sites(self) -> int:
        return len(self.network.positions_m or ()) or self.network.sites

    @property
    def stations(self) -> int:
        """A station is one sector of a site. With more than one, the scenario is a network."""
        return self.sites * self.network.sectors

    @property
    def candidates(self) -> int:
        return min(self.network.candidates, self.stations)

    @property
    def has_beams(self) -> bool:
        return self.beams.kind != "none"

    @property
    def reported_beams(self) -> int:
        return self.beams.reported * self.has_beams

    @property
    def has_sensor(self) -> bool:
        return self.blockage.lookahead_ms > 0

    @property
    def panels(self) -> int:
        """Of a station with beams."""
        return 3 // self.network.sectors

    @property
    def beams_per_station(self) -> int:
        return self.panels * self.beams.per_panel

    @property
    def sweep_share(self) -> float:
        """Of mmWave's time, in which a station sends its beams to be measured."""
        sweep_ms = SWEPT_BEAM_MS * self.panels * self.beams.measured_per_panel * self.has_beams
        return sweep_ms / (covering_slots(self.beams.period_ms, self.slot_ms) * self.slot_ms)

    @property
    def cell_radius_m(self) -> float:
        """In a network, from a site to the corners of its hexagon."""
        return self.radius_m if self.stations == 1 else self.network.site_distance_m / math.sqrt(3)

    def is_on(self, band: str) -> bool:
        return self.bands in ("both", band)

    @property
    def fading_speed_m_per_s(self) -> float:
        """Around users who stand still, others walk."""
        return self.placement.speed_m_per_s if self.fading.speed_m_per_s is None else self.fading.speed_m_per_s

    @property
    def nearest_m(self) -> float:
        """How close to the station a user may be: the 3GPP formulas start at 10 m."""
        return max(self.min_distance_m, UMI_MIN_DISTANCE_M if self.path_loss.kind == "umi" else 0.0)
