"""All experiments by name."""

from train.figures import (
    calibration,
    distribution,
    gain,
    iterations,
    lone_learner,
    outage,
    proposition,
    redraw,
    slot_data,
    stale_reports,
    user_map,
)

EXPERIMENTS = {
    experiment.name: experiment
    for experiment in (
        user_map.SATISFIED_APPS,
        outage.VS_USERS,
        gain.LEARNING_GAIN,
        lone_learner.EXPLORATION,
        lone_learner.LEARNED_POLICY,
        outage.VS_LOAD,
        distribution.BY_AGENT,
        outage.BANDS,
        slot_data.DATA_PER_SLOT,
        distribution.BY_BEAM_TRAINING,
        iterations.ITERATIONS,
        proposition.PROPOSITION,
        redraw.CHANGING_BLOCKAGE,
        stale_reports.STALE_REPORTS,
        calibration.CALIBRATION,
    )
}
