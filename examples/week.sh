#!/bin/sh
# A week in the life of a repair: it is committed, stamped and cosigned, the week's load decides, the fleet
# changes meanwhile, and an auditor watches the result. It needs no network.
# Usage: sh examples/week.sh NEW_FOLDER     (with cara-audit, python and openssl on the PATH)
set -eu
examples=$(cd "$(dirname "$0")" && pwd)
fleet=$examples/fleet
now=$(date -u +%Y-%m-%dT%H:%M)
mkdir "$1" "$1/operator" "$1/auditor"
cd "$1"

echo "== 1. Each makes a key, and they exchange the public halves."
cara-audit keygen --out operator/operator.key
cara-audit keygen --out auditor/auditor.key
cp operator/operator.pub auditor/
cp auditor/auditor.pub operator/

echo "== 2. The operator learns from the last two weeks, commits to a repair, and has it stamped. No VM moves yet."
# authority.py stands in for a public time-stamp authority, whose address you would give in place of {url}.
cd operator
python "$fleet/generate.py" --out history.csv --today "$now" --from-today -14
python "$examples/authority.py" ../authority \
    cara-audit run --loads history.csv --placement "$fleet/placement.csv" --hosts "$fleet/hosts.csv" \
    --max-moves 12 --ahead 7d --timestamp "{url}" --key operator.key --witness auditor.pub
cp ledger.db ledger.db.checkpoint ../auditor/

echo "== 3. The stamp shows when the plan was fixed. The auditor's cosignature also counts the operator's tries."
cd ../auditor
cara-audit witness --ledger ledger.db --signer operator.pub --key auditor.key --memory witnessed --out cosignature
cara-audit witness --list --memory witnessed
cd ../operator
cara-audit run --resume --key operator.key --cosignature ../auditor/cosignature

echo "== 4. A week passes, and its load decides. This walk-through makes that week up, so it is warned of."
python "$fleet/generate.py" --out ../auditor/monitoring.csv --today "$now" --from-today 0
head -n 700 ../auditor/monitoring.csv >later.csv # a week and a few hours, in quarters of an hour
cara-audit run --resume --key operator.key --later later.csv
cara-audit export ledger.db --out ../auditor/export

echo "== 5. Meanwhile one VM was deleted and another made. These are the moves that fit the fleet today."
grep -v '^batch-3,' "$fleet/placement.csv" >today.csv
echo "batch-9,rack-5,16,,," >>today.csv
cara-audit moves ledger.db --key operator.pub --placement today.csv --hosts "$fleet/hosts.csv" --out repaired.csv

echo "== 6. Another week on, the auditor checks it all against their own files, and sees how it has gone since."
cd ../auditor
cara-audit verify export --key operator.pub --witness auditor.pub --timestamp-root ../authority/root.pem \
    --placement "$fleet/placement.csv" --hosts "$fleet/hosts.csv" --loads monitoring.csv
