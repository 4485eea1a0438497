"""Interference along the beams in use: each transmission adds its airtime times its beam's gain towards the victim."""

from typing import Any

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import helper, inlined
from dualmode_env.simulation.beams.state import Beams, beam_snr, present_rows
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
    rows, inr = present_rows(env, beams), 0.0
    for place in range(beams.env.senders):
        sender = beams.senders[place]
        if sender.station == serving:
            continue
        if sender.beam != NOBODY:
            inr += sender.airtime * beam_snr(beams, rows, user, sender.station, sender.beam)
        else:
            for beam in range(beams.env.beams):
                inr += sender.airtime / beams.env.beams * beam_snr(beams, rows, user, sender.station, beam)
    return inr
