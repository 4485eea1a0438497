#!/usr/bin/env bash
# Makes the files of this folder anew. Run it from the project's root; its runs stay in runs/shipped.
set -euo pipefail

made() {  # made FILE FLAGS...
  "${PYTHON:-python}" -m train.tune --out "runs/shipped/$1" "${@:2}"
  cp "runs/shipped/$1/rule.json" "agents/control/shipped/$1.json"
}

made tuned/all --scenario short-blockage fast-fading xr-nr city city-indoor --generations 10
made tuned/short-blockage --rule tuned --scenario short-blockage --generations 60 --seed 1
made tuned/xr-nr --rule tuned --scenario xr-nr --generations 50 --seed 1
made tuned/fast-fading --rule tuned --scenario fast-fading --generations 100 --seed 1
made tuned/city --rule tuned --scenario city --generations 70 --seed 1
made tuned/city-indoor --rule tuned,task=city --scenario city-indoor --generations 20 --seed 2
