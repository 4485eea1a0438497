#!/usr/bin/env bash
# Makes the constants in tuned/ anew from those in start/: for the tasks that are named, or else for every one.
# Run it from the project's root. Its runs stay in runs/shipped.
set -euo pipefail

wanted=" $* "

tune() {  # tune TASK FLAGS...
  [[ $wanted == "  " || $wanted == *" $1 "* ]] || return 0
  "${PYTHON:-python}" -m train.tune --rule "agents/shipped/start/$1" --out "runs/shipped/$1" "${@:2}"
  cp "runs/shipped/$1/rule.json" "agents/shipped/tuned/$1.json"
}

tune short-blockage --scenario short-blockage --generations 400 --rate 0.7
tune fast-fading --scenario fast-fading --generations 400 --rate 0.7
tune xr-nr --scenario xr-nr --generations 400 --rate 0.7
tune city --scenario city --generations 800 --rate 0.6
# Nothing is tuned on city-large, and city's start carries over to it better than city's result does.
cp agents/shipped/start/city/rule.json agents/shipped/tuned/city-large.json
tune city-indoor --scenario city-indoor --generations 400 --rate 0.7
tune all --scenario short-blockage fast-fading xr-nr city city-indoor --generations 40 --rate 0.7
