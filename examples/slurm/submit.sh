#!/bin/bash
# Validates a corpus as a Slurm job array, and merges the shards once they have all ended.
#
#   submit.sh SHARDS LABEL DATABASE VALIDATE_ARGUMENT...
#
# The current folder must be visible from every node. Each shard keeps a database of its own in DATABASE.shards, so no
# two nodes write one file. Submitting again resumes the shards that were killed and reuses the others' results.
# sbatch reads its usual variables, such as SBATCH_PARTITION and SBATCH_TIMELIMIT. Prints the id of the merge job.
set -euo pipefail
[ $# -ge 4 ] || { sed -n '2,8s/^# \?//p' "$0" >&2; exit 2; }
shards=$1 label=$2 database=$3
shift 3
here=$(dirname "$0")
mkdir -p "$database.shards"

array=$(sbatch --parsable --array="1-$shards" --cpus-per-task="${LOCKSTEP_CPUS:-1}" --output="$database.shards/%a.log" \
  "$here/shard.sbatch" "$shards" "$label" "$database" "$@")
# `afterany`, because a shard that refutes something exits with 1, and one that dies must be reported as missing.
sbatch --parsable --dependency="afterany:${array%%;*}" --output="$database.shards/merge.log" \
  "$here/merge.sbatch" "$shards" "$database"
