#!/usr/bin/env bash
# Makes the constants in tuned/ anew from those in start/: for the tasks that are named, or else for every one.
# Run it from the project's root. Its runs stay in runs/shipped.
set -euo pipefail

trained=(short-blockage fast-fading xr-nr city city-indoor)
runs="runs/shipped/$(date +%Y%m%d-%H%M%S)"

tune() {  # tune TASK FLAGS...
  "${PYTHON:-python}" -m train.tune --rule "agents/shipped/start/$1" --episodes 512 --out "$runs/$1" "${@:2}"
  cp "$runs/$1/rule.json" "agents/shipped/tuned/$1.json"
}

[[ $# -gt 0 ]] || set -- "${trained[@]}" city-large all
for task; do
  case $task in
    short-blockage | fast-fading | xr-nr | city-indoor) tune "$task" --scenario "$task" --generations 400 --rate 0.7 ;;
    city) tune city --scenario city --generations 800 --rate 0.6 ;;
    # Nothing is tuned there, and city's start carries over to it better than city's result does.
    city-large) cp agents/shipped/start/city/rule.json agents/shipped/tuned/city-large.json ;;
    all) tune all --scenario "${trained[@]}" --generations 40 --rate 0.7 ;;
    *) echo "unknown task $task; choose from ${trained[*]}, city-large and all" >&2; exit 2 ;;
  esac
done
