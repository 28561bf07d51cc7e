#!/usr/bin/env bash
# An analysis as a Slurm job array, with its merge step:
#
#     bash slurm.sh inputs.txt analysis.toml 100
#
# inputs.txt names one file or URL on each line. If some jobs fail, run the same command again:
# finished shards are kept, and the others go on from their checkpoints.
#
# If the merge names a next round, rename merged.root, delete jobs/, and run the command again with
# CALIBRATION set to that file.
set -euo pipefail

inputs=${1:?the list of input files}
config=${2:?the TOML configuration}
shards=${3:?the number of jobs}
step=${4:-submit}

case $step in
submit)
    mkdir -p jobs logs
    array=$(sbatch --parsable --job-name=flow-fill --array="0-$((shards - 1))" --requeue \
        --cpus-per-task=2 --mem=4G --time=4:00:00 --output=logs/fill_%a.log \
        "$0" "$inputs" "$config" "$shards" fill)
    sbatch --job-name=flow-merge --dependency="afterany:${array%%;*}" \
        --mem=4G --time=1:00:00 --output=logs/merge.log \
        "$0" "$inputs" "$config" "$shards" merge
    ;;
fill)
    job=jobs/job_${SLURM_ARRAY_TASK_ID}_of_$shards.root
    # A job file appears only when it is whole. Delete jobs/ after changing the configuration.
    [[ -e $job ]] || anisoflow fill "@$inputs" -c "$config" -o "$job" --resume \
        ${CALIBRATION:+--calibration "$CALIBRATION"} \
        --shard "$SLURM_ARRAY_TASK_ID/$shards" -j "${SLURM_CPUS_PER_TASK:-1}"
    ;;
merge)
    anisoflow merge "jobs/job_*_of_$shards.root" --expect "@$inputs" -o merged.root >missing.txt
    finished=(jobs/job_*_of_"$shards".root)
    if ((${#finished[@]} < shards)); then
        echo "Only ${#finished[@]} of $shards jobs finished: see missing.txt, and submit again." >&2
        exit 1
    fi
    anisoflow results merged.root -c "$config" -o flow.root
    ;;
esac
