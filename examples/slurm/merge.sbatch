#!/bin/bash
#SBATCH --job-name=lockstep-merge
set -euo pipefail
shards=$1 database=$2
parts=()
for shard in $(seq "$shards"); do
  parts+=("$database.shards/$shard.db")
done
exec "${LOCKSTEP:-lockstep}" merge --db "$database" "${parts[@]}"
