"""The rule `tuned`. `k` holds its constants, which `constants.py` explains; `records.py` explains the rest."""

from typing import Any

from dualmode_env.kernels.decorators import inlined
from dualmode_env.kernels.hashing import f32
from dualmode_env.spaces.jobs.records import floats
from dualmode_env.spaces.jobs.situation import log2

SHIFT = floats("margin_db", "order")  # on mmWave, for a user's beams and the sensor; from `beams.py`
_FULL = 100  # Power and a probe's size are full from 0 up. From here no correction brings them down.


@inlined
def margin_db(k: Any, job: Any, band: Any, shift_db: Any) -> Any:
    """Back off from the report as far as it may be wrong, and further where no time is left to try again."""
    for_time_db = k.last_try_db * job.is_last_try + k.urgency_db * job.urgency + k.retry_db * band.is_retry
    for_report_db = k.fade * band.fade_db + k.unusual * band.above_usual_db + k.interference * band.interference_db
    for_report_db += k.falling * max(-band.fade_db, f32(0)) + shift_db
    for_cost_db = k.slack_db * min(job.log_slots_left - band.log_reported_need, 5) - k.busy_db * band.log_backlog
    for_errors_db = k.failure_db * band.failures + k.blockage_db * job.is_blocked - k.offset_undone * band.offset_db
    wanted_db = k.margin_db + for_time_db + for_report_db + for_cost_db + for_errors_db
    return wanted_db - min(max(wanted_db - band.affordable_db + k.reserve_db, 0), max(k.gamble_db, 0))


@inlined
def _rank(k: Any, job: Any, band: Any, other_band: Any, choice: Any) -> None:
    """The cheapest, the most urgent and those with no other way go first. Admit what can finish in time."""
    lateness = band.log_need - job.log_slots_left
    lack = min(max(other_band.log_need - job.log_slots_left, -5), 2)
    choice.order = -band.log_need - (k.urgency - k.pressure * band.pressure) * job.log_slots_left
    choice.order += k.lack * lack - k.late * max(lateness, 0)
    choice.order += k.clear * job.log_clear_chance + k.deadline * job.log_deadline + k.due * job.urgency
    choice.order -= k.trend * band.fade_db
    choice.admission = k.fit - lateness - k.fit_when_busy * band.pressure - k.fit_when_harmful * band.log_harm


@inlined
def rank_on_mmwave(k: Any, job: Any, choice: Any) -> None:
    """After a blockage a job waits, unless it is due."""
    _rank(k.mmwave, job, job.mmwave, job.microwave, choice.mmwave)
    if job.is_blocked and job.slots_left > 1:
        choice.mmwave.admission = min(choice.mmwave.admission, job.log_finding_age - k.log_wait_slots)


@inlined
def rank_on_microwave(k: Any, job: Any, choice: Any) -> None:
    """A job with blocks gets no airtime, so it takes them only where mmWave, with its queue, would be slow."""
    _rank(k.microwave, job, job.microwave, job.mmwave, choice.microwave)
    queueing = k.queue * job.mmwave.log_ahead + k.queue_pressure * job.mmwave.pressure
    mmwave_delay = min(job.mmwave.log_need, 8) + queueing - k.doubt * job.log_clear_chance
    gain = mmwave_delay - k.offload_need * job.microwave.log_need - k.offload_time * job.log_slots_left
    choice.microwave.admission = min(choice.microwave.admission, gain + k.offload)
    choice.microwave.order += k.queue_order * job.mmwave.log_ahead


@inlined
def size_grant(k: Any, job: Any, choice: Any, is_network: bool) -> None:
    """Use idle resources for safety, allow for the neighbours and spare them power. Try a blocked link with little."""
    band = job.microwave
    choice.microwave.margin_db += k.microwave.surge * band.surge_db - k.microwave.idle_db * min(band.log_demand, 0)
    choice.mmwave.margin_db += k.mmwave.surge * job.mmwave.surge_db - k.mmwave.idle_db * min(job.mmwave.log_demand, 0)
    spare_db = k.power_headroom * band.headroom_db + k.power_slack_db * (job.log_slots_left - band.log_need)
    choice.power_db = min(k.power_db - spare_db - k.power_harm_db * band.log_harm, 6) if is_network else _FULL
    gets_blocks = choice.microwave.admission > 0 and band.log_ahead < 1
    has_time = job.log_slots_left > log2(1 + 2**job.mmwave.log_need) + k.probe_slack
    choice.probe = k.probe if job.is_blocked and has_time and not gets_blocks else _FULL


@inlined
def stay_db(k: Any, user: Any) -> Any:
    """A handover interrupts, so it is best made just after a job."""
    timing_db = k.stay_with_job_db * user.has_job + k.stay_idle_db * min(user.idle_slots, 10) / 10
    return timing_db * 10 / user.deadline_slots


@inlined
def bias_db(k: Any, candidate: Any) -> Any:
    """Hand over to stations with less to do, above all at the times when this user has jobs."""
    relief_db = k.load_db * (candidate.serving_load - candidate.load)
    relief_db += k.backlog_db * (candidate.serving_log_backlog - candidate.log_backlog)
    relief_db += k.users_db * (candidate.serving_log_users - candidate.log_users)
    relief_db += k.overlap_db * (candidate.serving_overlap - candidate.overlap)
    reluctance_db = k.stay_db + k.stay_strong * (candidate.snr_db - 20)
    return relief_db - reluctance_db + k.stay_deadline_db * (candidate.log_deadline - 4)
