"""Interference along the beams in use: each transmission adds its airtime times its beam's gain towards the victim."""

from typing import Any

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import helper, inlined
from dualmode_env.simulation.beams.state import Beams, beam_snr, gain_row, reach_of
from dualmode_env.simulation.link.state import Link
from dualmode_env.simulation.state import Apps, Record
from dualmode_env.spaces.terms import NOBODY


@inlined
def note_senders(env: Record, apps: Apps, link: Link, beams: Beams, served: Array) -> None:
    beams.env.senders = 0
    for app in served:
        if apps.airtime[app] > 0:
            sender, user = beams.senders[beams.env.senders], apps.user[app]
            sender.station, sender.beam = link.reports.mmwave_station[user], beams.in_use[user]
            sender.airtime = apps.airtime[app] + env.beam_training
            beams.env.senders += 1


@inlined
def assume_all_beams_sending(env: Record, beams: Beams) -> None:
    beams.env.senders = env.stations
    for station in range(env.stations):
        beams.senders[station].station, beams.senders[station].beam, beams.senders[station].airtime = station, NOBODY, 1


@helper
def inr_along_beams(env: Record, beams: Beams, user: Any, serving: Any) -> float:
    row, inr = gain_row(env, beams), 0.0
    for place in range(beams.env.senders):
        sender = beams.senders[place]
        if sender.station != serving:
            reach = reach_of(env, beams, row, user, sender.station)
            first, count = (0, beams.env.beams) if sender.beam == NOBODY else (sender.beam, 1)
            for beam in range(first, first + count):
                inr += sender.airtime / count * beam_snr(reach, beam)
    return inr
