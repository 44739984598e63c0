#!/usr/bin/env bash
# The runs that suite 3 still needs. docs/architecture.md says how to resume and publish them.
#
#     campaign/run.sh PATH/TO/benchbench RESULTS [further flags of `run`]
#
# Delete a line once its rows are in this folder. An edit to shared code changes the fingerprints,
# and the line would then run again for no reason.
set -euo pipefail
program=$1 results=$2 flags=("${@:3}")

# The first argument lists the tasks, and the second the methods.
run() {
  local names=() name
  for name in $1; do names+=(--task "$name"); done
  for name in $2; do names+=(--method "$name"); done
  "$program" run --sweep suite "${names[@]}" --results "$results" "${flags[@]}" "${@:3}"
}

sealed="river_flow piano_tempo batch_dryer volatility"
physics="radar imu_tilt uwb_tracking battery_soc kitti_cars woods_robot"

# These answer differently now. The line is partly done, so resume it from a worktree of bae2f54.
# Its rows have that commit's fingerprints.
run "$physics" "ekf ukf kalmannet rlkf auto_physics"

# Each method gets one run on a sealed task, so these come last, when no method will change again.
run "$sealed ecg_waves" "rlpf_lambda auto"
run ecg_waves "mamba transformer"
run ecg_waves rlpf_em
