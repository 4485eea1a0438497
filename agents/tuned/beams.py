"""The part of the rule for beams and the sensor. It runs before the rest, and only scenarios with either compile it."""

from typing import Any

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import inlined, kernel
from dualmode_env.spaces.apps.outlook import IN_USE, OF_CQI, STRONGEST, Outlook, describe_outlook, nearby_beam, remember
from dualmode_env.spaces.jobs.sight import BeamSight, Sight
from dualmode_env.spaces.jobs.situation import TOP_DB
from dualmode_env.spaces.terms import NOBODY


@kernel
def look_ahead(
    constants: Array,
    sight: Sight,
    beams: BeamSight,
    lookahead_db: Array,
    of_late: Array,
    outlook: Outlook,
    may_pick: bool,
    shifts: Array,
    picks: Array,
) -> None:
    """Write each user's `shifts`, (n, M) SHIFT, and its entries for beams, (n, M, any). Both come as zeros."""
    for env in range(len(shifts)):
        k = constants[env % len(constants)]
        remember(sight, beams, lookahead_db, env, of_late[env])
        for user in range(shifts.shape[1]):
            shift, sinr_db = shifts[env, user], sight.mmwave.sinr_db[env, user]
            if describe_outlook(beams, lookahead_db, env, user, of_late[env], outlook):
                picked = _pick(k.beams, beams, env, user, outlook) if may_pick else IN_USE
                if picked != IN_USE:
                    picks[env, user, picked] = 1
                is_of_cqi = nearby_beam(beams, env, user, len(outlook.reported), picked) == beams.cqi_beam[env, user]
                _allow_for_beam(k.beams, outlook, picked, is_of_cqi, sinr_db, shift)
            if len(outlook.sensor):
                shift.margin_db += k.sensor.margin * max(outlook.sensor[0].rise_db, 0)
                shift.order += k.sensor.order * outlook.sensor[0].rise_db


@inlined
def _gain_db(k: Any, outlook: Outlook, place: int) -> Any:
    """Over the strongest reported: what its CQIs said, and as far as it has none, the guess."""
    beam = outlook.nearby[place]
    trust = min(max(k.trust * beam.tried, 0), 1)
    guess_db = k.guess * beam.expected_db + k.untried_db + k.interference * outlook.nearby[STRONGEST].tried_db
    return trust * beam.tried_db / max(beam.tried, 1e-6) + (1 - trust) * guess_db


@inlined
def _pick(k: Any, beams: BeamSight, env: int, user: int, outlook: Outlook) -> int:
    """The best of the nearby beams. A change spoils the CQI, and is worth less to a user who is strong anyway."""
    stay_db = k.stay_db + k.stay_strong * max(outlook.beam[0].snr_db - TOP_DB, 0)
    picked, best_db = IN_USE, -np.inf
    for place in range(IN_USE, -1, -1):
        beam = nearby_beam(beams, env, user, len(outlook.reported), place)
        value_db = _gain_db(k, outlook, place) + stay_db * (beam == beams.cqi_beam[env, user])
        if beam != NOBODY and value_db > best_db:
            picked, best_db = place, value_db
    return picked


@inlined
def _allow_for_beam(k: Any, outlook: Outlook, picked: int, is_of_cqi: bool, sinr_db: Any, shift: Any) -> None:
    """The beam report is a second opinion on the CQI. It shows the headroom, a fade as it comes, and another beam."""
    beam, gain_db = outlook.beam[0], _gain_db(k, outlook, picked)
    snr_db, enough_db = beam.snr_db + gain_db, TOP_DB + k.headroom_db
    shift.margin_db = k.above_report * min(max(sinr_db - min(snr_db, enough_db), -15), 15)
    if not is_of_cqi:
        shift.margin_db += k.other_beam_db - k.above_cqi * (gain_db - _gain_db(k, outlook, OF_CQI))
    if snr_db < enough_db:
        shift.margin_db += k.falling * max(-beam.above_usual_db, 0) - k.rising * max(beam.above_usual_db, 0)
        shift.order = -k.order * beam.above_usual_db
