"""Users' own placement, path loss, blockage and traffic."""

import runpy
from pathlib import Path

import numpy as np
import oracle
import pytest
from gymnasium.error import ResetNeeded
from own_blockage import PassersBy
from support import assert_mean, make, same, small

from dualmode_env import InputError, load_scenario, record_episode

EXAMPLES = Path(__file__).parents[1] / "examples"
CELL = {"users": 2, "apps_per_user": 2, "episode_slots": 9}  # A stretch of 10 slots, with the last observation's.


def returning(result, deadline_slots=3):
    class Mine:
        def __init__(self, scenario, rng):
            self.deadline_slots = deadline_slots

        def draw(self, stretch):
            return result(stretch) if callable(result) else result

    return Mine


@pytest.mark.parametrize("table", ["placement", "path_loss", "blockage", "traffic"])
def test_the_examples_are_short_and_run(table, capsys):
    path = EXAMPLES / f"own_{table}.py"
    assert len(path.read_text(encoding="utf-8").splitlines()) < 40
    runpy.run_path(str(path), run_name="__main__")
    assert 0 < float(capsys.readouterr().out.removeprefix("outage ")) < 1


def test_the_example_blockage_has_the_rho_that_it_reports():
    blockage = {"kind": PassersBy, "options": {"crossing_ms": 100, "crossings_per_m_s": 0.1}}
    episode = record_episode(load_scenario(users=600, episode_slots=300, blockage=blockage, bands="mmwave"), 0)
    surprise = episode.clear - episode.los_probability
    for slots in (0, 256, slice(None)):
        assert_mean(np.atleast_2d(surprise[slots]).mean(axis=0), 0)
    ending = episode.clear[10:] & ~episode.clear[9:-1]
    assert not any((episode.clear[lag : lag - 10] & ending).any() for lag in range(10))


def test_a_named_model_is_the_class(tmp_path):
    file = tmp_path / "cell.toml"
    file.write_text('[blockage]\nkind = "own_blockage:PassersBy"\n[blockage.options]\ncrossing_ms = 20\n')
    by_class = load_scenario(blockage={"kind": PassersBy, "options": {"crossing_ms": 20}})
    assert same(record_episode(file, 1).clear, record_episode(by_class, 1).clear)
    assert not same(record_episode(file, 1).clear, record_episode(load_scenario(blockage=PassersBy), 1).clear)


def test_what_the_models_return_is_what_happens():
    class Walking:
        def __init__(self, scenario, rng):
            self.slot = 0

        def draw(self, slots):
            x_m = np.arange(self.slot, self.slot + slots)
            self.slot += slots
            return [[[x, 10], [x, 20]] for x in x_m]

    def blockage(positions_m):
        return positions_m.sum(axis=-1) % 3 > 0, positions_m[..., 0] / 1000

    episode = record_episode(
        load_scenario(
            **CELL | {"episode_slots": 600},
            placement=Walking,
            path_loss=returning(lambda positions_m: ([0, 0], 50 + positions_m[..., 0] / 10)),
            blockage=returning(blockage),
            mmwave={"rician_k": 100},
        ),
        0,
    )
    slot, scenario = np.arange(600)[:, None], episode.scenario
    assert np.array_equal(episode.positions_m, [[[x, 10], [x, 20]] for x in range(600)])
    assert np.array_equal(episode.clear, (slot + np.array([10, 20])) % 3 > 0)
    assert np.allclose(episode.los_probability, slot / 1000)
    snr = 10 ** ((oracle.link_budget_db(scenario, scenario.mmwave) - 50 - slot / 10) / 10)
    assert np.allclose(episode.mmwave_mbit, 5555 * 0.0018 * np.log2(1 + snr), rtol=0.005)


def test_own_jobs_wait_in_order_and_mix_with_other_kinds():
    model = returning(([4, 0, 0, 0, 2], [0, 0, 0, 1, 2], [0.4, 0.1, 0.2, 0.3, 0.5]), deadline_slots=[3, 9, 1, 9])
    scenario = load_scenario(**CELL, traffic=[model, "frames"], load_mbit=7)
    recording = record_episode(scenario, 0)
    own = recording.jobs[recording.jobs["size_mbit"] != 7]
    assert own.tolist() == [(0, 0, 2, 0.1), (0, 0, 2, 0.2), (2, 2, 2, 0.5), (0, 4, 6, 0.4)]
    env, cell = make(scenario=scenario), oracle.Cell(recording)
    env.reset(seed=0)
    for _ in range(9):
        oracle.assert_same_step(env.step(np.ones(8)), cell, *cell.priority(np.ones(8)))


def test_a_cell_without_jobs_has_no_outage():
    env = make(**CELL, traffic=returning(([], [], [])))
    env.reset(seed=0)
    assert [env.step(np.ones(8))[4]["outage"] for _ in range(9)] == [0] * 9


def test_a_model_may_reuse_its_arrays_but_not_write_into_the_positions():
    positions_m = np.full((6, 2), 20.0)
    env = make(scenario=small(placement=returning(positions_m)))
    first, _ = env.reset(seed=0)
    positions_m[:] = np.nan
    assert np.allclose(env.step(np.ones(36))[0]["mmwave_mbit"], first["mmwave_mbit"], rtol=0.2)
    with pytest.raises(ValueError, match="read-only"):
        make(blockage=returning(lambda positions_m: positions_m.fill(0))).reset()


ONES = np.ones((10, 2))


@pytest.mark.parametrize(
    ("table", "result", "message"),
    [
        ("placement", np.ones((2, 3)), r"positions_m has shape \(2, 3\), not \(10, 2, 2\)"),
        ("placement", np.full((2, 2), np.nan), "positions_m holds NaN"),
        ("placement", np.full((2, 2), np.inf, np.float16), "positions_m holds inf"),
        ("placement", np.ones((2, 2), complex), "real numbers"),
        ("placement", ((1, 2), (3,)), "positions_m has rows of different shapes"),
        ("placement", None, "positions_m"),
        ("path_loss", ONES, "tuple"),
        ("path_loss", (ONES, ONES.T), "mmwave_db has shape"),
        ("path_loss", (ONES * np.nan, ONES), "microwave_db holds NaN"),
        ("blockage", ONES, "tuple"),
        ("blockage", (ONES[0], ONES), "clear has shape"),
        ("blockage", (ONES / 2, ONES), "clear must hold whole numbers"),
        ("blockage", (ONES, ONES * 2), "los_probability holds 2"),
        ("blockage", (ONES, [1, np.nan]), "los_probability holds NaN"),
        ("traffic", ([0], [0]), "tuple"),
        ("traffic", ([10], [0], [1]), "slot holds 10"),
        ("traffic", ([0.5], [0], [1]), "slot must hold whole numbers"),
        ("traffic", ([[0], [0, 1]], [0, 0], 1), "slot has rows of different shapes"),
        ("traffic", ([0], [4], [1]), "app holds 4"),
        ("traffic", ([0], [-1], [1]), "app holds -1"),
        ("traffic", ([0], [0, 1], [1]), "app has shape"),
        ("traffic", ([0], [0], [0]), "size_mbit holds 0"),
        ("traffic", ([0], [0], [False]), "size_mbit holds 0"),
        ("traffic", ([0], [0], [np.nan]), "size_mbit holds NaN"),
    ],
)
def test_a_wrong_result_names_the_model(table, result, message):
    with pytest.raises(InputError, match=f"{table} model .*Mine: .*{message}"):
        make(**CELL, **{table: returning(result)}).reset(seed=0)


@pytest.mark.parametrize("deadline_slots", [0, False, 1.5, [1, 2], 10_001, None])
def test_wrong_deadlines_name_the_model(deadline_slots):
    with pytest.raises(InputError, match=r"Mine: deadline_slots"):
        make(**CELL, traffic=returning(([], [], []), deadline_slots)).reset(seed=0)


class NoArguments:
    def draw(self, slots):
        return np.ones((30, 2))


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("absent_module:Model", "absent_module"),
        ("own_placement:Absent", "Absent"),
        ("own_placement:np", "not a class"),
        (dict, "draw"),
        (NoArguments, r"NoArguments: .*\(self, scenario, rng\)"),
        (NoArguments(), "placement"),
    ],
    ids=range(6),
)
def test_what_is_no_model(kind, message):
    with pytest.raises(InputError, match=message):
        make(placement=kind).reset()


def test_after_a_model_fails_in_mid_episode_the_environment_needs_a_reset():
    def fails_in_the_second_stretch(slots):
        calls.append(slots)
        return np.full((2, 2), np.nan if len(calls) == 2 else 30.0)

    calls = []
    env = make(**CELL | {"episode_slots": 10_000}, placement=returning(fails_in_the_second_stretch))
    first = env.reset(seed=0)
    with pytest.raises(InputError, match="NaN"):
        for _ in range(10_000):
            env.step(np.ones(8))
    with pytest.raises(ResetNeeded):
        env.step(np.ones(8))
    assert same(env.reset(seed=0), first)
