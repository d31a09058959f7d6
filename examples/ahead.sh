#!/bin/sh
# An operator commits to a repair, an auditor cosigns it, and the following week's load decides.
# Usage: sh examples/ahead.sh NEW_FOLDER     (with cara-audit and python on the PATH)
set -eu
fleet=$(cd "$(dirname "$0")" && pwd)/fleet
today=${TODAY:-$(date -u +%Y-%m-%d)}
mkdir "$1" "$1/operator" "$1/auditor"
cd "$1"

echo "== 1. Each makes a key, and they exchange the public halves."
cara-audit keygen --out operator/operator.key
cara-audit keygen --out auditor/auditor.key
cp operator/operator.pub auditor/
cp auditor/auditor.pub operator/

echo "== 2. The operator learns from the last two weeks, and commits to a repair. No VM moves yet."
python "$fleet/generate.py" --out operator/history.csv --today "$today" --from-today -14
(cd operator && cara-audit run --loads history.csv --placement "$fleet/placement.csv" --hosts "$fleet/hosts.csv" \
    --max-moves 12 --ahead 7d --key operator.key --witness auditor.pub)
cp operator/ledger.db operator/ledger.db.checkpoint auditor/

echo "== 3. The auditor checks what is committed, and cosigns it. The week starts at that moment."
(cd auditor && cara-audit witness --ledger ledger.db --signer operator.pub --key auditor.key \
    --memory witnessed --out cosignature)
cp auditor/cosignature operator/
(cd operator && cara-audit run --resume --key operator.key --cosignature cosignature)

echo "== 4. A week passes. This walk-through makes that week up, which shows that stamps are the signer's word."
python "$fleet/generate.py" --out operator/later.csv --today "$today" --from-today 0
(cd operator && cara-audit run --resume --key operator.key --later later.csv --out repaired.csv &&
    cara-audit export ledger.db --out export)
cp -r operator/export operator/repaired.csv auditor/

echo "== 5. The auditor checks the export against both keys, the checkpoint, and the placements that they see."
(cd auditor && cara-audit verify export --key operator.pub --witness auditor.pub \
    --checkpoint ledger.db.checkpoint --placement "$fleet/placement.csv" --released repaired.csv)
