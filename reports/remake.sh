#!/bin/sh
# Makes the published runs again, with a key of its own, in a new folder.
# Usage: sh reports/remake.sh NEW_FOLDER [TRACES]     (with cara-audit on the PATH)
set -eu
traces=${2:+$(cd "$2" && pwd)}
mkdir "$1"
cd "$1"
cara-audit keygen --out signer.key

publish() {
    name=$1
    shift
    mkdir "$name"
    cara-audit run "$@" --key signer.key --ledger "$name.db"
    cara-audit checkpoint "$name.db" --key signer.key --out "$name/checkpoint"
    cara-audit report "$name.db" --key signer.pub --checkpoint "$name/checkpoint" --out "$name" --json \
        >"$name/verdict.json"
}

publish paper --preset paper --seed 20261220
publish strong --preset strong --seed 20261220
if [ -n "$traces" ]; then
    publish trace-azure --preset trace --loads "$traces/azure2017_hourly.parquet" --capacity 2
    publish trace-google --preset trace --loads "$traces/google2011_5min.parquet" --capacity 1.5
    publish trace-bitbrains --preset trace --loads "$traces/bitbrains_rnd_hourly_mhz.parquet" --capacity 45000
fi
