"""What a frame of a network shows beyond a cell's, copied out of a batch."""

from dataclasses import dataclass

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.scenario import Scenario
from dualmode_env.simulation.batch import Batch
from dualmode_env.spaces.terms import MMWAVE
from dualmode_env.traces.gain_map import GainMap
from dualmode_env.world.layout import as_points, from_sites, site_points


@dataclass(frozen=True)
class NetworkSnapshot:
    """As the next slot finds it. Points are complex numbers, and an axis of 2 is the band."""

    scenario: Scenario
    serving: Array  # (2, M) stations
    serving_points: Array  # (2, M) their sites; with wrap-around, the image nearest to the user
    in_handover: Array  # (2, M)
    blocked: Array  # (M,) towards the serving mmWave station
    load: Array  # (2, S)

    @classmethod
    def of(cls, batch: Batch, index: int) -> "NetworkSnapshot | None":
        scenario = batch.world(index).models.scenario
        if batch.links is None or batch.networks is None or scenario.stations == 1:
            return None
        users, points = scenario.users, as_points(batch.positions_m(index))
        serving = batch.networks.candidates[index, :, :: batch.sizes.candidates][:, :users].copy()
        sites = serving // scenario.network.sectors
        offsets = from_sites(points, batch.world(index).models.images)
        return cls(
            scenario=scenario,
            serving=serving,
            serving_points=points - offsets[sites, np.arange(users)],
            in_handover=batch.state.envs["slot"][index] < batch.links.users["resume_slot"][index, :users].T,
            blocked=~batch.true_links(index)[1][np.arange(users), sites[MMWAVE]],
            load=batch.networks.load[index, :, : scenario.stations].copy(),
        )

    @property
    def caption(self) -> str:
        microwave, mmwave = self.load.mean(axis=1)
        return f"load by station: microwave {microwave:.0%}, mmWave {mmwave:.0%}"


def map_square(scenario: Scenario, gain_map: GainMap | None) -> tuple[complex, float]:
    """The centre of the map, and half its width."""
    sites = site_points(scenario)
    if gain_map is not None:
        sites = np.append(sites, as_points(gain_map.corners_m))
    low, high = complex(sites.real.min(), sites.imag.min()), complex(sites.real.max(), sites.imag.max())
    return (low + high) / 2, max((high - low).real, (high - low).imag) / 2 + scenario.cell_radius_m * (gain_map is None)
