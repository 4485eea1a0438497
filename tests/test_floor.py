import itertools

import numpy as np
import oracle
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import agents
from dualmode_env import PRESETS, InputError, load_scenario, record_episode
from train import compare
from train.evaluation.episodes import play
from train.evaluation.floor import alone, bound, check_floor_fits, fewest_missed, floor_of_episodes, relaxation

SEEDS = [0, 1, 2]
CLASSICAL = [name for name in agents.NAMES if name != "pretrained"]
FRAMED = [
    (name, {}) for name in PRESETS if load_scenario(name).traffic.kinds == ("frames",) and name != "umi-calibration"
] + [
    ("cell-edge", {"bands": "microwave", "load_mbit": 0.2}),
    ("crowded", {"bands": "mmwave"}),
    ("cell-edge", {"beam_training_ms": 0, "load_mbit": 8}),
    ("cell-edge", {"beam_training_ms": 6, "delay_classes": 3}),
]


def counted(recording):
    return recording.jobs[recording.jobs["deadline_slot"] < recording.scenario.episode_slots]


def exact_missed(recording):
    """The model's rules, literally, as an integer programme. An app must have one job at a time."""
    scenario, jobs = recording.scenario, counted(recording)
    training, blocks = scenario.beam_training_ms / scenario.slot_ms, range(scenario.microwave.blocks)
    rows, shared = [], {}
    for job, (app, first, last, size_mbit) in enumerate(jobs.tolist()):
        user, shortfall = recording.app_user[app], {("finished", job): 1 - 1e-6}
        for slot in range(first, last + 1):
            airtime, beam = ("airtime", job, slot), ("beam", job, slot)
            shortfall[airtime] = -recording.mmwave_mbit[slot, user] * recording.clear[slot, user] / size_mbit
            shared.setdefault(slot, {}).update({airtime: 1, beam: training})
            rows.append(({airtime: 1, beam: -1}, 0))
            for block in blocks:
                holds = ("block", job, slot, block)
                shortfall[holds] = -recording.block_mbit[slot, user, block] / size_mbit
                shared.setdefault((slot, block), {})[holds] = 1
                rows.append(({holds: 1, beam: 1}, 1))
        rows.append((shortfall, 0))
    rows += [(row, 1) for row in shared.values()]
    names = list(dict.fromkeys(name for row, _ in rows for name in row))
    solution = milp(
        [-(name[0] == "finished") for name in names],
        integrality=[name[0] != "airtime" for name in names],
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(
            [[row.get(name, 0) for name in names] for row, _ in rows], ub=[limit for _, limit in rows]
        ),
    )
    assert solution.success
    return len(jobs) + round(solution.fun)


@pytest.mark.parametrize(("preset", "overrides"), FRAMED)
@pytest.mark.slow_but("[02468]$")
def test_no_agent_gets_under_the_floor_in_any_frame(preset, overrides):
    scenario = load_scenario(preset, episode_slots=13, **overrides)  # The last frame is cut short.
    floor = np.array([fewest_missed(record_episode(scenario, seed)) for seed in SEEDS])
    for name in CLASSICAL:
        assert (play(agents.make(name), scenario, SEEDS).frame_missed >= floor).all(), name


@pytest.mark.parametrize(
    "overrides",
    [
        {"episode_slots": 270},
        {"episode_slots": 80, "mmwave.bandwidth_mhz": 200},
        {"episode_slots": 80, "traffic.kind": ["frames", "video", "files"], "load_mbit": 0.5},
        {"episode_slots": 60, "users": 3, "traffic.files.arrivals_per_s": 900, "traffic.files.deadline_ms": 9},
    ],
)
@pytest.mark.slow_but("1", "3")
def test_no_agent_gets_under_the_floor_of_an_episode_with_queues(overrides):
    scenario = load_scenario("xr", **overrides)
    outage, reward = floor_of_episodes(scenario, SEEDS)
    assert outage.max() > 0
    for name in CLASSICAL:
        played = play(agents.make(name), scenario, SEEDS)
        assert (played.outage >= outage).all(), name
        assert (played.reward <= reward + 1e-9).all(), name
        jobs = (played.finished + played.missed).sum(axis=1)
        assert reward == pytest.approx((1 - outage) * jobs / scenario.apps)


def test_the_floor_lies_under_the_integer_optimum_and_close_to_it():
    floor, exact = [], []
    toys = itertools.product((0.02, 0.05, 0.12), (0.1, 3), (0.18, 2), range(3))
    for seed, (load_mbit, training_ms, mmwave_mhz, _) in enumerate(toys):
        sizes = {"users": 3, "apps_per_user": 2, "delay_classes": 3, "episode_slots": 3, "blockage.users": "all"}
        bands = {"microwave.bandwidth_mhz": 0.54, "mmwave.bandwidth_mhz": mmwave_mhz}
        scenario = load_scenario("cell-edge", load_mbit=load_mbit, beam_training_ms=training_ms, **sizes, **bands)
        recording = record_episode(scenario, seed)
        floor.append(fewest_missed(recording).sum())
        exact.append(exact_missed(recording))
    assert (np.array(floor) <= exact).all()
    assert sum(floor) >= 0.8 * sum(exact) > 0


@pytest.mark.parametrize(("excess", "outage"), [(3e-7, 0), (1e-3, 0.5)])
@pytest.mark.parametrize(("band", "usable_share"), [("microwave", 1), ("mmwave", 0.98)])
def test_jobs_that_fit_only_within_the_tolerance_count_as_finished(band, usable_share, excess, outage):
    band_mbit = 10 * 180e3 * 0.01 / 1e6  # Ten blocks, each held to 1 bit/s/Hz.
    capped = {f"{band}.bandwidth_mhz": 1.8, f"{band}.max_bits_per_s_per_hz": 1, f"{band}.power_dbm": 90}
    sizes = {"users": 1, "apps_per_user": 2, "delay_classes": 1, "episode_slots": 4, "blockage.users": "none"}
    load_mbit = band_mbit * usable_share / 2 * (1 + excess)
    scenario = load_scenario("cell-edge", bands=band, load_mbit=load_mbit, **capped, **sizes)
    assert play(agents.make("earliest-deadline"), scenario, [0]).outage == outage
    assert floor_of_episodes(scenario, [0])[0] == outage


@pytest.mark.parametrize("preset", ["cell-edge", "all-clear", "heavy-load", "half-blocked", "xr"])
def test_deciding_jobs_without_the_solver_changes_nothing(preset, monkeypatch):
    recording = record_episode(load_scenario(preset, episode_slots=60 if preset == "xr" else 20), 1)
    quick = fewest_missed(recording)
    monkeypatch.setattr(bound, "contested", lambda grants, jobs: grants)
    if preset == "xr":  # Shorter spans are rounded down more often.
        assert 0 <= (quick - fewest_missed(recording)).item() <= 2
    else:
        assert quick.tolist() == fewest_missed(recording).tolist()


def test_an_inexact_solver_only_lowers_the_floor(monkeypatch):
    recording = record_episode(load_scenario("overloaded", episode_slots=20), 0)
    floor, solve, rng = fewest_missed(recording), relaxation.linprog, np.random.default_rng(0)

    def inexact(*arguments, **options):
        solution = solve(*arguments, **options)
        solution.ineqlin.marginals += rng.normal(0, 0.1, len(solution.ineqlin.marginals))
        return solution

    monkeypatch.setattr(relaxation, "linprog", inexact)
    lowered = fewest_missed(recording)
    assert (lowered <= floor).all()
    assert lowered.sum() < floor.sum()


def test_episodes_without_a_counted_job_or_without_a_chance():
    outage, reward = floor_of_episodes(load_scenario("xr", episode_slots=5), [0])
    assert np.isnan(outage).all()
    assert reward == 0
    outage, reward = floor_of_episodes(load_scenario("cell-edge", episode_slots=10, load_mbit=1e6), [0])
    assert (outage, reward) == (1, 0)


@pytest.mark.parametrize(
    "scenario",
    [
        load_scenario("xr-nr", users=6, episode_slots=300, radius_m=300, blockage={"mean_blocked_ms": 30}),
        load_scenario("city-indoor", users=12, episode_slots=300, network={"site_distance_m": 300}),
        load_scenario(
            "city", users=12, episode_slots=300, bands="mmwave", blockage={"max_los_probability": 0.5, "loss_db": 40}
        ),
        load_scenario(link="nr", users=3, load_mbit=3, episode_slots=23),
    ],
)
def test_no_agent_finishes_a_job_of_the_floor_on_the_nr_link(scenario):
    def note_finished(step):
        for episode, app in zip(*step.out.finished.nonzero(), strict=True):
            finished.append((episode, app, step.slot + 1 - step.batch.app_column("delay_slots")[episode, app]))

    # Jobs are told apart by their app and arrival. Where several share those, all of them must be hopeless.
    hopeless, others, outages = set(), set(), []
    for episode, (jobs, is_hopeless) in enumerate(alone.hopeless_jobs(scenario, SEEDS)):
        outages.append(is_hopeless.mean())
        for (app, arrival_slot, _, _), verdict in zip(jobs.tolist(), is_hopeless, strict=True):
            (hopeless if verdict else others).add((episode, app, arrival_slot))
    for name in ("tuned", "standard", "index"):
        finished = []
        play(agents.make(name), scenario, SEEDS, note_finished)
        assert finished and set(finished) <= others, name
    assert hopeless - others
    assert floor_of_episodes(scenario, SEEDS)[0] == pytest.approx(outages)


@pytest.mark.parametrize("area", [{"network.site_distance_m": 400}, {"network.sites": 1, "radius_m": 200}])
def test_the_floor_on_the_nr_link_takes_the_better_band_of_the_best_station_in_each_slot(area):
    changes = {"users": 20, "episode_slots": 300, "mmwave.rician_k": 100, "blockage.mean_blocked_ms": 5}
    scenario = load_scenario("city-indoor", **changes, **area)
    recording, (microwave, mmwave) = record_episode(scenario, 1), (scenario.microwave, scenario.mmwave)
    snr = [
        10 ** ((oracle.link_budget_db(scenario, band) - band.antenna_gain_dbi - loss_db) / 10)
        for band, loss_db in zip((microwave, mmwave), np.moveaxis(recording.coupling_loss_db, 1, 0), strict=True)
    ]
    bits = (
        np.log2(1 + snr[0].max(axis=2)[..., None] * recording.fading_gain).mean(axis=2),
        np.log2(1 + (snr[1] * np.where(recording.site_clear, 1, 10**-1.5)).max(axis=2)),
    )
    mbit = np.maximum(
        *(
            share * band.blocks * band.block_khz * band.attenuation * 52 / 70 * 1e-6 * np.minimum(own, 7.40625)
            for share, band, own in zip((1, 0.95), (microwave, mmwave), bits, strict=True)
        )
    )
    ((jobs, hopeless),) = alone.hopeless_jobs(scenario, [1])
    carried = np.array([mbit[first : last + 1, app].sum() / size for app, first, last, size in jobs.tolist()])
    is_plain = np.abs(carried - 1) > 0.02  # The little fading that mmWave has left is not in the recording.
    assert (hopeless == (carried < 1))[is_plain].all()
    assert 10 < hopeless.sum() < is_plain.sum() - 10


def test_progress_adds_up_to_the_steps():
    steps = []
    floor_of_episodes(load_scenario("cell-edge", episode_slots=7), SEEDS, steps.append)
    assert sum(steps) == 7 * len(SEEDS)


def test_a_comparison_has_the_floor_as_its_last_row():
    index, floor = compare(["index"], load_scenario("cell-edge", episode_slots=20), episodes=8, floor=True)
    assert floor["clairvoyant"]
    assert 0.5 * index["outage"] < floor["outage"] < index["outage"]


@pytest.mark.parametrize(
    ("preset", "overrides"),
    [
        ("cell-edge", {"users": 5000, "episode_slots": 2**24}),
        ("city", {"users": 5000, "episode_slots": 2**24}),
        ("xr", {"users": 200, "traffic.files.arrivals_per_s": 1e5, "traffic.files.deadline_ms": 900}),
    ],
)
def test_a_floor_that_would_not_fit_is_refused(preset, overrides):
    with pytest.raises(InputError, match=r"the floor .* GB of memory"):
        check_floor_fits(load_scenario(preset, **overrides))
