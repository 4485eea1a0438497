"""How the Q-tables do against the truth, frame by frame."""

import io
from collections.abc import Iterator, Sequence

import numpy as np

from agents.paper.scheduler import Learning
from dualmode_env import Scenario
from dualmode_env.arrays import Array
from dualmode_env.limits import require_memory
from dualmode_env.spaces.stations import Stations, is_network
from train.evaluation.game import Step
from train.evaluation.tally import Played, frames_in


def learned(learner: Learning, step: Step) -> list[Array]:
    """Who is likely clear, and the tables, after a step. In a network, as each user's mmWave station has them."""
    if not is_network(step.next_observation):
        return list(learner.learned(step.next_observation, step.state))
    stations = Stations(step.next_observation)
    return [stations.of_mmwave_stations(part) for part in learner.learned(stations.observation, step.state)]


class QTableLog:
    """An observer of `play` for the agent `paper`."""

    def __init__(self, learner: Learning, scenario: Scenario, episodes: int) -> None:
        require_memory(episodes * scenario.users * 200, f"the Q-tables of {episodes:,} episodes", "play fewer")
        self.learner, self.scenario = learner, scenario
        self.tables = learner.qlearning.new_tables((episodes, scenario.users))
        self.likely_clear = np.zeros(self.tables.shape, bool)
        self.los_probability = np.zeros(self.tables.shape, np.float32)
        self.right_share = np.zeros(frames_in(scenario))

    def observe(self, step: Step) -> None:
        frame, place = divmod(step.slot, self.scenario.delay_classes)
        is_last = step.slot + 1 == self.scenario.episode_slots
        if place + 1 < self.scenario.delay_classes and not is_last:
            return
        likely_clear, tables = learned(self.learner, step)
        right = likely_clear == (step.los_probability >= self.learner.qlearning.threshold)
        self.right_share[frame] += right.sum() / self.tables.size
        if is_last:
            self.tables[step.episodes], self.likely_clear[step.episodes] = tables, likely_clear
            self.los_probability[step.episodes] = step.los_probability

    def summary(self) -> dict[str, float]:
        return {"classified_rightly": float(self.right_share[-1]), "threshold": self.learner.qlearning.threshold}

    def as_npz(self) -> bytes:
        content = io.BytesIO()
        np.savez_compressed(
            content,
            q=self.tables["q"],
            visits=self.tables["visits"],
            likely_clear=self.likely_clear,
            los_probability=self.los_probability,
        )
        return content.getvalue()


def frame_curves(
    scenario: Scenario, runs: Sequence[Played], log: QTableLog | None
) -> Iterator[tuple[int, dict[str, float]]]:
    """For each frame, the environment steps up to its end and its means over all episodes."""
    finished = np.mean([run.frame_finished for run in runs], axis=(0, 1))
    missed = np.mean([run.frame_missed for run in runs], axis=(0, 1))
    for frame in range(len(finished)):
        values = {"frame/reward": finished[frame] / scenario.apps}
        if finished[frame] + missed[frame]:
            values["frame/outage"] = missed[frame] / (finished[frame] + missed[frame])
        if log is not None:
            values["frame/classified_rightly"] = log.right_share[frame]
        yield min((frame + 1) * scenario.delay_classes, scenario.episode_slots) * len(runs[0].outage), values
