"""A GIF of schedulers side by side on one test episode."""

import io
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import style
from matplotlib.figure import Figure
from PIL import Image

from dualmode_env import InputError, Scenario
from dualmode_env.arrays import Array
from dualmode_env.core import METADATA
from dualmode_env.errors import positive_count
from dualmode_env.files.versioned import FORMAT
from dualmode_env.limits import require_memory
from dualmode_env.render import Viewer
from dualmode_env.render.picture import DPI, HEIGHT_PX, WIDTH_PX, canvas_of, tile
from dualmode_env.render.snapshot import Snapshot
from train.cli.command import console, note, print_json, progress_bar, run_command
from train.cli.flags import CodeFlags, ScenarioFlags, check_slot_and_user
from train.evaluation.agent_groups import AgentGroup
from train.evaluation.episodes import check_playable, episode_seeds
from train.evaluation.game import Game, Step
from train.evaluation.results import as_json
from train.evaluation.specs import load_groups, load_scenarios
from train.evaluation.tally import outage_of
from train.evaluation.tasks import usual_agents
from train.output.runs import RunFolder, names_by_scenario
from train.output.watch_marks import FOOTER_PX, Marks, marked

_BANNER_PX = 36
_MAX_COLUMNS = 4
_COLOURS = 128
_LAST_FRAME_MS = 2_000


@dataclass(kw_only=True)
class Flags(ScenarioFlags, CodeFlags):
    """Write a GIF of schedulers side by side on one test episode; one for each scenario."""

    agents: tuple[str, ...] | None = None
    """Names, run folders or module:name, with options after commas (paper,alpha=0.1) and a label in front
    (ours=runs/seed0). Of a group of runs, the first plays. By default paper and pretrained; on a task or in a
    network, tuned, standard and index."""
    episode: int = 0
    """Which test episode, from 0, as train.evaluate numbers them."""
    first_slot: int = 0
    """The first to show. Those before it are played unseen."""
    slots: int = 60
    """How many slots to show; at most up to the episode's end."""
    user: int | None = None
    """A user to follow, numbered as in train.explain's jobs.csv."""


class Player:
    """One agent in its own copy of the episode."""

    def __init__(self, group: AgentGroup, scenario: Scenario, seed: int, first_slot: int, user: int | None) -> None:
        agent, self.first_slot, self.user = group.members[0], first_slot, user
        self.label = group.label + (" (first run)" if len(group.members) > 1 else "")
        self.marks = AgentGroup(self.label, (agent,)).marks(scenario)
        mark = " (untrained)" * self.marks["untrained"] + " (unfinished)" * bool(self.marks["unfinished"])
        mark += " (told the true ρ)" * self.marks["knows_los"] + " (with sensor)" * self.marks["has_sensor"]
        self.banner = _banner(self.label, mark)
        self.game = Game(agent, scenario, [seed], slice(0, 1), self._draw)
        self.viewer, self.jobs = Viewer("rgb_array", METADATA["render_fps"]), np.zeros((2, scenario.users))
        self.drawn: deque[tuple[Array, float | None]] = deque()  # A wrapper may play several slots a decision.
        self.outage: float | None = None

    def _draw(self, step: Step) -> None:
        world, user = step.batch.world(0), self.user
        ended = [np.bincount(world.models.app_user, jobs[0]) for jobs in (step.out.finished, step.out.missed)]
        self.jobs += ended
        if step.slot < self.first_slot:
            return
        shot, (finished, missed) = Snapshot.of(step.batch, 0), self.jobs
        status = (
            "" if user is None else f"user {user}: {missed[user]:.0f} of {self.jobs[:, user].sum():.0f} jobs missed"
        )
        picture = self.viewer.picture_for(shot)
        marks = Marks(picture.places_px(shot.positions_m), world.is_indoors, ended[1] > 0, user, status)
        outage = as_json(outage_of(finished.sum(keepdims=True), missed.sum(keepdims=True)))[0]
        self.drawn.append((np.vstack([self.banner, marked(picture.draw(shot), marks)]), outage))

    def play(self) -> Array:
        """Play a slot and draw it."""
        while not self.drawn:
            self.game.advance()
        picture, self.outage = self.drawn.popleft()
        return picture


def _banner(label: str, mark: str) -> Array:
    """A long label loses its start, since paths differ at their end."""
    label = " ".join(label.encode(errors="replace").decode().split())
    with style.context("default"):
        figure = Figure(figsize=(WIDTH_PX / DPI, _BANNER_PX / DPI), dpi=DPI)
        canvas = canvas_of(figure)
        text = figure.text(0.5, 0.25, label[-80:] + mark, size=13, weight="bold", ha="center", parse_math=False)
        while text.get_window_extent().width > 0.96 * WIDTH_PX:
            text.set_text("…" + text.get_text()[2:])
        canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3]


def _gif(players: Sequence[Player], slots: int, advance: Callable[[], None]) -> bytes:
    rows = -(-len(players) // _MAX_COLUMNS)

    def frames() -> Iterator[Image.Image]:
        # The first frame's keys hold every colour. One palette for all keeps the file small and free of flicker.
        palette = None
        for _ in range(slots):
            image = Image.fromarray(tile([player.play() for player in players], -(-len(players) // rows)))
            palette = palette or image.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE)
            yield image.quantize(palette=palette, dither=Image.Dither.NONE)
            advance()

    first, *others = frames()
    durations_ms = [1000 // METADATA["render_fps"]] * len(others) + [_LAST_FRAME_MS]
    content = io.BytesIO()
    first.save(content, "GIF", save_all=True, append_images=others, duration=durations_ms, loop=0)
    return content.getvalue()


def main(flags: Flags) -> None:
    scenarios = load_scenarios(flags.scenario, flags.set)
    positive_count("--slots", flags.slots)
    if flags.episode < 0:
        raise InputError(f"--episode must be 0 or more, not {flags.episode}")
    check_slot_and_user(flags.first_slot, flags.user, scenarios)
    seed = episode_seeds("test", flags.seed, flags.episode + 1)[-1]
    slots = {label: min(flags.slots, one.episode_slots - flags.first_slot) for label, one in scenarios.items()}
    flags.agents = usual_agents(scenarios.values(), ("paper", "pretrained")) if flags.agents is None else flags.agents
    gif_bytes = 3 * max(slots.values()) * len(flags.agents) * WIDTH_PX * (HEIGHT_PX + _BANNER_PX + FOOTER_PX)
    require_memory(gif_bytes, f"a GIF of {max(slots.values()):,} slots", "lower --slots")
    groups = load_groups(flags.agents, flags.allow_code)
    check_playable(scenarios.values(), 1)
    run = RunFolder.create(flags.out, "watch")
    run.save_config(flags, scenarios)

    names = names_by_scenario("watch", scenarios)
    results = []
    with progress_bar() as progress:
        task = progress.add_task("drawing", total=sum(slots.values()))
        for name, (label, scenario) in zip(names, scenarios.items(), strict=True):
            players = [Player(group, scenario, seed, flags.first_slot, flags.user) for group in groups]
            path = run.write_bytes(f"{name}.gif", _gif(players, slots[label], lambda: progress.advance(task)))
            shared = {"scenario": label, "episode": flags.episode, "first_slot": flags.first_slot}
            shared |= {"slots": slots[label], "gif": str(path)}
            results += [shared | {"agent": player.label, **player.marks, "outage": player.outage} for player in players]

    result = {"format": FORMAT, "folder": str(run.path), "results": results}
    run.write_json("results.json", result)
    if flags.json:
        print_json(result)
    else:
        for gif in dict.fromkeys(row["gif"] for row in results):
            console().print(gif, soft_wrap=True)
    note(f"Saved in {run.path}")


if __name__ == "__main__":
    run_command(main, Flags)
