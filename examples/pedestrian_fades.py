"""How long and deep the fades are that pedestrians cause: python examples/pedestrian_fades.py [EPISODES]"""

import sys

import numpy as np
from scipy import ndimage

from dualmode_env import load_scenario, record_episode

episodes = int(sys.argv[1]) if len(sys.argv) > 1 else 20
square = load_scenario(
    "xr", users=40, radius_m=40, episode_slots=2500, slot_ms=4, placement="uniform", blockage="screens"
)

print("carrier  station  from   fades  mean length  mean depth")
for carrier_ghz, station_m in ((73, 1.5), (73, 4), (28, 4)):
    scenario = load_scenario(square, mmwave={"carrier_ghz": carrier_ghz}, path_loss={"station_height_m": station_m})
    scenario = load_scenario(scenario, blockage={"people": {"per_m2": 0.03}})
    by_link = np.hstack([record_episode(scenario, seed).blockage_loss_db[:, 1, :, 0] for seed in range(episodes)])
    for threshold_db in (3, 6):
        fades, count = ndimage.label(by_link >= threshold_db, [[0, 1, 0]] * 3)
        whole = np.setdiff1d(np.arange(1, count + 1), fades[[0, -1]])  # An episode's ends cut the others short.
        length_ms = np.bincount(fades.ravel())[whole].mean() * scenario.slot_ms
        depth_db = ndimage.maximum(by_link, fades, whole).mean()
        setting = f"{carrier_ghz:3} GHz {station_m:6} m {threshold_db:2} dB"
        print(f"{setting} {len(whole):6} {length_ms:9.0f} ms {depth_db:8.1f} dB")
