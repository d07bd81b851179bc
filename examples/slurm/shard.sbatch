#!/bin/bash
#SBATCH --job-name=lockstep
#SBATCH --requeue
set -euo pipefail
shards=$1 label=$2 database=$3
shift 3
exec "${LOCKSTEP:-lockstep}" validate "$@" --quiet --label "$label" --shard "$SLURM_ARRAY_TASK_ID/$shards" \
  --jobs "${SLURM_CPUS_PER_TASK:-1}" --db "$database.shards/$SLURM_ARRAY_TASK_ID.db"
