"""Make gain maps of Sionna RT's Munich scene at 3.5 and 28 GHz: munich-1.npz for one site, and munich-3.npz for three.

pip install sionna-rt  # Without a GPU it needs LLVM 19: set DRJIT_LIBLLVM_PATH to that library.
python ray_traced_map.py

The scene was made from OpenStreetMap's data (ODbL), so credit its contributors where you show such a map.
"""

import numpy as np
import sionna.rt as rt

SITES_M = np.array([[50.0, 70, 10], [-150, -62, 10], [-30, -110, 10]])  # x, y and height, on masts in the open
CENTRE_M, SIZE_M, GRID_M, USER_HEIGHT_M = (-30, 10), 400, 2, 1.5

scene = rt.load_scene(rt.scene.munich)
# The scenario adds the antennas' gains.
scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
for number, position_m in enumerate(SITES_M):
    scene.add(rt.Transmitter(f"site {number}", position=position_m.tolist()))

gains_db = {}
for band, carrier_hz in (("microwave", 3.5e9), ("mmwave", 28e9)):
    scene.frequency = carrier_hz
    radio_map = rt.RadioMapSolver()(
        scene,
        center=[*CENTRE_M, USER_HEIGHT_M],
        orientation=[0, 0, 0],
        size=[SIZE_M, SIZE_M],
        cell_size=[GRID_M, GRID_M],
        samples_per_tx=3_000_000,
        max_depth=5,
        refraction=False,  # No ray enters a building, so all users are outdoors.
    )
    with np.errstate(divide="ignore"):  # Where no ray arrives the gain is −inf, which marks no coverage.
        gains_db[f"{band}_gain_db"] = 10 * np.log10(radio_map.path_gain.numpy())

points_m = radio_map.cell_centers.numpy()
for sites in (1, len(SITES_M)):
    gains = {name: gain_db[:sites] for name, gain_db in gains_db.items()}
    np.savez(f"munich-{sites}.npz", x_m=points_m[0, :, 0], y_m=points_m[:, 0, 1], sites_m=SITES_M[:sites, :2], **gains)
    print(
        f"munich-{sites}.npz: {np.isfinite(gains['microwave_gain_db']).any(axis=0).mean():.0%} of the area is covered"
    )
