"""One slot's decision, compiled: describe the jobs, apply the rule, correct it, and write the control action."""

from typing import Any

import numpy as np

from agents.tuned import rule
from agents.tuned.correction import Corrections, correct
from agents.tuned.handover import update_biases
from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import helper, inlined, kernel
from dualmode_env.kernels.hashing import f32
from dualmode_env.kernels.sorting import falling, number_of, sort_keys
from dualmode_env.spaces.control import FULL_SCALE_DB, Control, control_of
from dualmode_env.spaces.jobs.candidates import describe_users
from dualmode_env.spaces.jobs.memory import newest_weight, recall
from dualmode_env.spaces.jobs.sight import Sight
from dualmode_env.spaces.jobs.situation import (
    Situation,
    candidates_of,
    describe_jobs,
    describe_surges,
    has_neighbours,
    has_reports,
    list_jobs,
    log2,
    log_slowdown,
    on_band,
    with_beam_training,
)
from dualmode_env.spaces.terms import MICROWAVE, MMWAVE


@kernel
def decide(
    constants: Array,
    networks: Corrections,
    sight: Sight,
    situation: Situation,
    memory: Array,
    shifts: Array,
    action: Array,
    for_beams: int,
) -> None:
    """`constants` has one record for all environments, or one for each. `action` comes as zeros, but for the beams."""
    for env in range(len(action)):
        k, control = constants[env % len(constants)], control_of(action[env], len(situation.jobs), for_beams)
        usual = recall(memory[env, MICROWAVE], sight.microwave), recall(memory[env, MMWAVE], sight.mmwave)
        count = list_jobs(sight.cell, env, situation)
        describe_jobs(k, sight, env, count, situation, usual, newest_weight(sight.cell.slot[env, 0]))
        _apply_rule(k, sight, env, count, situation, shifts[env])
        for number in range(count):
            correct(networks.job, env, networks.job_rows[number], networks.hidden, networks.choice_rows[number])
            _write_choice(situation.choices[number], situation.places[number].app, control)
        if max(candidates_of(sight.mmwave, env), candidates_of(sight.microwave, env)) > 1:
            describe_users(sight, env, situation)
            for band in (MICROWAVE, MMWAVE):
                biases = control.mmwave_bias if band == MMWAVE else control.microwave_bias
                update_biases(on_band(k, band), networks, sight, band, env, count, situation, usual[band])
                for place, bias in enumerate(usual[band].biases):
                    biases[place] = min(max(bias, f32(-1)), f32(1))


@helper
def _apply_rule(k: Any, sight: Sight, env: int, count: int, situation: Situation, shifts: Array) -> None:
    jobs, choices, is_coded = situation.jobs, situation.choices, has_reports(sight, env)
    is_network, beam_training = has_neighbours(sight, env), sight.cell.beam_training[env, 0]
    for number in range(count):
        job, choice, log_need = jobs[number], choices[number], situation.places[number].log_data_need
        job.microwave.log_need = log_need[MICROWAVE] + _back_off(k, MICROWAVE, job, choice, is_coded, f32(0))
        slowdown = _back_off(k, MMWAVE, job, choice, is_coded, shifts[situation.places[number].user].margin_db)
        job.mmwave.log_need = with_beam_training(log_need[MMWAVE] + slowdown, beam_training)
    for number in range(count):
        rule.rank_on_mmwave(k, jobs[number], choices[number])
        choices[number].mmwave.order += shifts[situation.places[number].user].order
    _queue(MMWAVE, count, situation)
    for number in range(count):
        rule.rank_on_microwave(k, jobs[number], choices[number])
    _queue(MICROWAVE, count, situation)
    _sum_demand(count, situation)
    describe_surges(sight.microwave, MICROWAVE, env, count, situation)
    describe_surges(sight.mmwave, MMWAVE, env, count, situation)
    for number in range(count):
        job, choice = jobs[number], choices[number]
        rule.size_grant(k, job, choice, is_network)
        _note_choice(job.microwave, choice.microwave)
        _note_choice(job.mmwave, choice.mmwave)


@inlined
def _back_off(k: Any, band: int, job: Any, choice: Any, is_coded: bool, shift_db: Any) -> Any:
    """Set the margin, and return the log of how much longer the data takes for it and the offset."""
    link = on_band(job, band)
    on_band(choice, band).margin_db = margin_db = rule.margin_db(on_band(k, band), job, link, shift_db)
    return log_slowdown(link.sinr_db, link.offset_db + margin_db) if is_coded else f32(0)


@inlined
def _note_choice(band: Any, choice: Any) -> None:
    band.admission, band.margin_db = min(max(choice.admission, -2), 2), choice.margin_db


@inlined
def _score(order: Any) -> Any:
    """In (0, 1), and in the same order."""
    return f32(0.5) + f32(0.5) * order / (f32(8) + abs(order))


@helper
def _queue(band: int, count: int, situation: Situation) -> None:
    """Line the jobs up at their stations, to see what is ahead of each and what each station is about to send."""
    jobs, choices, stations, keys = situation.jobs, situation.choices, situation.stations[band], situation.keys
    for station in range(len(stations)):
        stations[station].planned = 0
    for number in range(count):
        choice = on_band(choices[number], band)
        keys[number] = falling(_score(choice.order), 0, number)
    sort_keys(keys, count)
    for turn in range(count):
        number = number_of(keys[turn])
        link = on_band(jobs[number], band)
        choice = on_band(choices[number], band)
        station = stations[situation.places[number].station[band]]
        link.log_ahead = min(log2(f32(1) + station.planned), 5)
        with_it = station.planned + np.exp2(link.log_need)
        link.lateness = min(max(log2(with_it * jobs[number].urgency), -3), 3)
        station.planned = with_it if choice.admission > 0 else station.planned


@helper
def _sum_demand(count: int, situation: Situation) -> None:
    """A job that gets blocks leaves the mmWave queue. What stays is each station's demand."""
    jobs, places, stations = situation.jobs, situation.places, situation.stations
    for number in range(count):
        job, choice = jobs[number], situation.choices[number]
        if choice.microwave.admission > 0 and job.microwave.log_ahead < 1 and choice.mmwave.admission > 0:
            stations[MMWAVE, places[number].station[MMWAVE]].planned -= np.exp2(job.mmwave.log_need)
    for band in (MICROWAVE, MMWAVE):
        for station in range(stations.shape[1]):
            stations[band, station].activity = min(max(stations[band, station].planned, f32(0)), f32(1))
        for number in range(count):
            link = on_band(jobs[number], band)
            link.log_demand = min(max(log2(stations[band, places[number].station[band]].planned), -4), 4)


@inlined
def _write_choice(choice: Any, app: Any, control: Control) -> None:
    control.microwave_score[app] = _score(choice.microwave.order) if choice.microwave.admission > 0 else -1
    control.mmwave_score[app] = _score(choice.mmwave.order) if choice.mmwave.admission > 0 else -1
    for part, value in (
        (control.microwave_margin, choice.microwave.margin_db / FULL_SCALE_DB),
        (control.mmwave_margin, choice.mmwave.margin_db / FULL_SCALE_DB),
        (control.power, choice.power_db / FULL_SCALE_DB),
        (control.probe, np.float64(choice.probe)),
    ):
        part[app] = min(max(value, -1), 1)
