#!/usr/bin/env bash
# commands.sh AGENT [TASK...] makes that agent's files anew, for the tasks that are named or else for every one.
# Run it from the project's root. Its runs stay in runs/shipped.
set -euo pipefail

without_beams=(short-blockage fast-fading xr-nr city city-indoor)  # "all" is made on these together
trained=("${without_beams[@]}" crowd city-beams)
agent=${1:-}
runs="runs/shipped/$agent-$(date +%Y%m%d-%H%M%S)"
python=${PYTHON:-python}

tuned() {  # tuned GENERATIONS RATE
  "$python" -m train.tune --rule "agents/shipped/start/$task" --scenario "${scenarios[@]}" \
    --generations "$1" --rate "$2" --episodes 512 --out "$runs/$task"
  cp "$runs/$task/rule.json" "agents/shipped/tuned/$task.json"
}

apps_ppo() {  # apps_ppo MILLIONS_OF_STEPS [SETTING...]
  "$python" -m train.sb3 --scenario "${scenarios[@]}" --steps "${1}000000" \
    --settings n_envs=128 learning_rate=0.008 "${@:2}" --out "$runs/$task"
  cp "$runs/$task/policy.safetensors" "agents/shipped/apps-ppo/$task.safetensors"
}

learned() {  # learned GENERATIONS [START]
  "$python" -m train.tune --rule "${2:-apps-ppo}" --scenario "${scenarios[@]}" \
    --generations "$1" --rate 0.8 --episodes 128 --out "$runs/$task"
  cp "$runs/$task/rule.json" "agents/shipped/learned/$task.json"
}

# PPO from scratch does not find what picking beams is worth, so with beams it begins as a clone of tuned.
learned_from_tuned() {  # learned_from_tuned MILLIONS_OF_STEPS GENERATIONS
  "$python" -m train.sb3 --scenario "$task" --init tuned --steps "${1}000000" \
    --settings n_envs=128 learning_rate=0.004 --out "$runs/$task-ppo"
  learned "$2" "$runs/$task-ppo"
}

tasks=("${@:2}")
[[ $# -gt 1 ]] || tasks=("${trained[@]}" all)
for task in "${tasks[@]}"; do
  scenarios=("$task")
  [[ $task != all ]] || scenarios=("${without_beams[@]}")
  case "$agent $task" in
    "tuned short-blockage" | "tuned fast-fading" | "tuned xr-nr" | "tuned city-indoor") tuned 400 0.7 ;;
    "tuned crowd" | "tuned city-beams") tuned 400 0.7 ;;
    "tuned city")
      tuned 800 0.6
      # Nothing is tuned on city-large, and city's start carries over to it better than city's result does.
      cp agents/shipped/start/city/rule.json agents/shipped/tuned/city-large.json
      ;;
    "tuned all") tuned 40 0.7 ;;
    "apps-ppo short-blockage") apps_ppo 10 gae_lambda=0.93 ;;
    "apps-ppo fast-fading" | "apps-ppo xr-nr" | "apps-ppo crowd" | "apps-ppo city-beams") apps_ppo 8 ;;
    "apps-ppo city") apps_ppo 16 ;;
    "apps-ppo city-indoor") apps_ppo 12 ;;
    "apps-ppo all") apps_ppo 4 ;;
    "learned short-blockage") learned 300 ;;
    "learned fast-fading" | "learned xr-nr" | "learned city") learned 150 ;;
    "learned city-indoor") learned 120 ;;
    "learned crowd") learned_from_tuned 5 300 ;;
    "learned city-beams") learned_from_tuned 8 120 ;;
    "learned all") learned 20 ;;
    *) echo "give tuned, apps-ppo or learned, and then any of ${trained[*]} and all" >&2; exit 2 ;;
  esac
done
