"""One user's part of one episode: its SINR on both bands, its grants and errors, and its jobs."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from dualmode_env import Scenario
from dualmode_env.arrays import Array
from dualmode_env.nr import NO_SIGNAL_DB
from dualmode_env.spaces.terms import BANDS, MMWAVE
from train.explanation.causes import CAUSES, FINISHED
from train.explanation.episode import Episode
from train.explanation.log import Log
from train.explanation.report import CAUSE_LOOKS
from train.output.charts import COLOURS, literal, wrapped

MOST_AGENTS = 4
_LINES: dict[str, dict[str, Any]] = {
    "true": {"color": COLOURS[0], "linewidth": 1},
    "reported": {"color": "black", "linewidth": 1, "linestyle": (0, (3, 1.5))},
}
_MARKS: dict[str, dict[str, Any]] = {
    "grant": {"marker": "|", "color": COLOURS[0], "markersize": 7},
    "failed": {"marker": "x", "color": COLOURS[1], "markersize": 5},
    "deadline": {"marker": "|", "color": "black", "markersize": 7},
}
_SPANS: dict[str, dict[str, Any]] = {
    "blocked": {"facecolor": "0.88"},
    "in handover": {"facecolor": COLOURS[2], "alpha": 0.25},
    "job, until finished": {"facecolor": COLOURS[6]},
}


class Window(NamedTuple):
    user: int
    first_slot: int
    slots: int


def chosen_window(
    scenario: Scenario, episode: Episode, fates: Array, user: int | None, first_slot: int | None, slots: int
) -> Window:
    """By default the user with the most misses, and the slots that hold most of those."""
    is_missed, last = fates["cause"] != FINISHED, scenario.episode_slots
    user = int(np.bincount(episode.users[is_missed], minlength=1).argmax()) if user is None else user
    if first_slot is None:
        missed = episode.jobs[is_missed & (episode.users == user)]
        starts = (missed["arrival_slot"] - slots // 10).clip(0, max(last - slots, 0))
        held = np.sort(missed["deadline_slot"]).searchsorted([starts, starts + slots])
        first_slot = int(starts[(held[1] - held[0]).argmax()]) if len(missed) else 0
    return Window(user, first_slot, min(slots, last - first_slot))


def time_line(
    title: str, scenario: Scenario, episode: Episode, window: Window, agents: Mapping[str, tuple[Log, Array]]
) -> Figure:
    """`agents` has each one's log and fates, by label."""
    shown, bands = list(agents.items())[:MOST_AGENTS], [band for band in (0, 1) if scenario.is_on(BANDS[band])]
    heights = ([1] * len(bands) + [0.55]) * len(shown)
    figure = Figure(figsize=(9, 1.5 + 1.3 * sum(heights)), layout="constrained")
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights).reshape(len(shown), -1)
    for own, (label, (log, fates)) in zip(panels, shown, strict=True):
        own[0].set_title(literal(label[-90:]), loc="left", size=10, weight="bold")
        for place, band in enumerate(bands):
            own[place].sharey(panels[0, place])
            _draw_band(own[place], band, scenario, window, log)
        _draw_jobs(own[-1], scenario, episode, window, fates)
    for axes in panels.ravel():
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
    axes.set(xlim=(window.first_slot, window.first_slot + window.slots), xlabel=f"slot of {scenario.slot_ms:g} ms")
    key: list[Any] = [Line2D([], [], label=name, **look) for name, look in _LINES.items()]
    key += [Line2D([], [], label=name, linestyle="", **look) for name, look in _MARKS.items()]
    key += [Patch(label=name, **look) for name, look in _SPANS.items()]
    misses: list[dict[str, Any]] = [look | {"label": f"missed: {look['label']}"} for look in CAUSE_LOOKS.values()]
    key += [Patch(**look) for look in misses]
    figure.legend(handles=key, loc="outside lower center", ncols=5, frameon=False, fontsize=8)
    indoors = " (indoors)" * bool(episode.is_indoors[episode.users == window.user].any())
    more = f"; the first {MOST_AGENTS} agents" * (len(agents) > MOST_AGENTS)
    figure.suptitle(wrapped(title, 90) + f", user {window.user}{indoors}{more}", size=11)
    return figure


def _draw_band(axes: Axes, band: int, scenario: Scenario, window: Window, log: Log) -> None:
    """A slot runs from its number to the next."""
    user, first, slots = window
    states, edges = log.users[first : first + slots, user], np.arange(first, first + slots + 1)
    in_handover, height = states["in_handover"][:, band], axes.get_xaxis_transform()
    for name, look in _LINES.items():
        values_db = np.where(in_handover, np.nan, states[f"{name}_db"][:, band].clip(NO_SIGNAL_DB))
        axes.plot(edges, np.append(values_db, values_db[-1]), drawstyle="steps-post", **look)
    for name, applies in (("blocked", states["is_blocked"] & (band == MMWAVE)), ("in handover", in_handover)):
        axes.stairs(applies, edges, fill=True, transform=height, zorder=0, **_SPANS[name])
    sent = log.sent[(log.sent["user"] == user) & (log.sent["band"] == band)]
    for name, chosen in (("grant", sent["lost_mbit"] == 0), ("failed", sent["lost_mbit"] > 0)):
        axes.plot(sent["slot"][chosen] + 0.5, np.full(chosen.sum(), 0.06), ls="", transform=height, **_MARKS[name])
    axes.margins(y=0.22)
    axes.set_ylabel(f"{('microwave', 'mmWave')[band]}\n{'SINR' if scenario.link.kind == 'nr' else 'SNR'} (dB)", size=8)


def _draw_jobs(axes: Axes, scenario: Scenario, episode: Episode, window: Window, fates: Array) -> None:
    """A lane for each app, in which its jobs take turns on two lines."""
    jobs, apps = episode.jobs, np.unique(episode.jobs["app"][episode.users == window.user])
    is_shown = (jobs["deadline_slot"] >= window.first_slot) & (jobs["arrival_slot"] < window.first_slot + window.slots)
    looks = {FINISHED: _SPANS["job, until finished"]} | dict(enumerate(CAUSE_LOOKS[cause] for cause in CAUSES))
    for lane, app in enumerate(apps):
        own, fate = jobs[is_shown & (jobs["app"] == app)], fates[is_shown & (jobs["app"] == app)]
        lines, ends = lane + 0.4 * (np.arange(len(own)) % 2) - 0.2, own["deadline_slot"] + 1
        lengths = np.where(fate["cause"] == FINISHED, fate["delay_slots"], ends - own["arrival_slot"])
        axes.hlines(lines, own["arrival_slot"], ends, color="0.7", linewidth=0.6, zorder=0)
        for cause, look in looks.items():
            chosen = fate["cause"] == cause
            axes.barh(lines[chosen], lengths[chosen], 0.34, own["arrival_slot"][chosen], linewidth=0, **look)
        axes.plot(ends, lines, ls="", **_MARKS["deadline"])
    names = [scenario.traffic.in_use[place].name for place in scenario.app_classes[apps]]
    axes.set_yticks(range(len(apps)), [literal(name[-16:]) for name in names])
    axes.set_ylim(max(len(apps), 1) - 0.5, -0.5)
