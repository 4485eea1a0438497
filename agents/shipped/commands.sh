#!/usr/bin/env bash
# Makes tuned/ and learned/ anew. Run it from the project's root; its runs stay in runs/shipped.
# The order matters: a line starts from what the lines above it made, and replaces its own file.
# The shipped files are release 1.0.0's. Today a line that goes on from a rule draws other episodes, so digits differ.
set -euo pipefail

made() {  # made FILE SEED FLAGS...
  "${PYTHON:-python}" -m train.tune --out "runs/shipped/$1-$2" --seed "${@:2}"
  cp "runs/shipped/$1-$2/rule.json" "agents/shipped/$1.json"
}

made tuned/all 0 --scenario short-blockage fast-fading xr-nr city city-indoor --generations 10
made tuned/short-blockage 1 --rule tuned,task=None --scenario short-blockage --generations 60
made tuned/xr-nr 1 --rule tuned,task=None --scenario xr-nr --generations 50
made tuned/fast-fading 1 --rule tuned,task=None --scenario fast-fading --generations 100
made tuned/city 1 --rule tuned,task=None --scenario city --generations 70
made tuned/city-indoor 2 --rule tuned,task=city --scenario city-indoor --generations 20
made tuned/xr-nr 3 --rule tuned,task=xr-nr --scenario xr-nr --generations 180
made tuned/city 3 --rule tuned,task=city --scenario city --generations 200
made tuned/fast-fading 3 --rule tuned,task=fast-fading --scenario fast-fading --generations 240
made tuned/short-blockage 3 --rule tuned,task=short-blockage --scenario short-blockage --generations 210
made tuned/xr-nr 4 --rule tuned,task=xr-nr --scenario xr-nr --generations 720
made tuned/city 4 --rule tuned,task=city --scenario city --generations 840
made tuned/fast-fading 4 --rule tuned,task=fast-fading --scenario fast-fading --generations 1050
made tuned/city-indoor 5 --rule tuned,task=city-indoor --scenario city-indoor --generations 100 --rate 0.7
made tuned/city-indoor 6 --rule tuned,task=city-indoor --scenario city-indoor --generations 400 --rate 0.7
made tuned/all 7 --rule tuned,task=None --scenario short-blockage fast-fading xr-nr city city-indoor --generations 30
made learned/fast-fading 8 --rule tuned,task=fast-fading --scenario fast-fading --networks --generations 300
made learned/city-indoor 8 --rule tuned,task=city-indoor --scenario city-indoor --networks --generations 220
made learned/short-blockage 8 --rule tuned,task=short-blockage --scenario short-blockage --networks --generations 200
made learned/xr-nr 8 --rule tuned,task=xr-nr --scenario xr-nr --networks --generations 200
made learned/all 8 --rule tuned,task=None --scenario short-blockage fast-fading xr-nr city city-indoor --networks --generations 20
made learned/xr-nr 9 --rule learned,task=xr-nr --scenario xr-nr --networks --generations 560 --rate 0.4
made tuned/city 10 --rule tuned,task=city --scenario city --generations 1120 --rate 0.7
made learned/city 11 --rule tuned,task=city --scenario city --networks --generations 560 --rate 0.6
made learned/fast-fading 9 --rule learned,task=fast-fading --scenario fast-fading --networks --generations 320 --rate 0.4
