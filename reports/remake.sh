#!/bin/sh
# Makes the published runs again, with a key of its own, in a new folder.
# Usage: sh reports/remake.sh NEW_FOLDER [DATA]     (with cara-audit and python on the PATH)
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
data=${2:+$(cd "$2" && pwd)}
traces=${data:+$data/traces}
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

benchmark() {
    name=$1
    shift
    (cd "$root" && python -m "$@") >"benchmarks/$name.md"
}

fleet=$root/examples/fleet
publish fleet --loads "$fleet/loads.csv" --placement "$fleet/placement.csv" --hosts "$fleet/hosts.csv" --max-moves 12
cara-audit export fleet.db --out fleet-ledger
roomy=$root/examples/roomy
publish roomy --loads "$roomy/loads.csv" --placement "$roomy/placement.csv" --hosts "$roomy/hosts.csv" --consolidate
cara-audit export roomy.db --out roomy-ledger
publish paper --preset paper --seed 20261220
publish strong --preset strong --seed 20261220
mkdir benchmarks
benchmark false-release benchmarks.false_release
benchmark false-rung benchmarks.false_rung
benchmark starting-placement benchmarks.starting_placement
if [ -n "$traces" ]; then
    benchmark consolidation benchmarks.consolidation "$traces"
    benchmark consolidation-other benchmarks.consolidation "$traces" --settings other
    benchmark packing benchmarks.packing "$data"
    benchmark balancer benchmarks.balancer "$traces"
    benchmark balancer-other benchmarks.balancer "$traces" --settings other
    publish trace-azure --preset trace --loads "$traces/azure2017_hourly.parquet" --capacity 2
    publish trace-google --preset trace --loads "$traces/google2011_5min.parquet" --capacity 1.5
    publish trace-bitbrains --preset trace --loads "$traces/bitbrains_rnd_hourly_mhz.parquet" --capacity 45000
fi
