#!/bin/sh
# An operator and an auditor run one study. Only files pass between them, and there is no server.
# Usage: sh examples/witnessed.sh NEW_FOLDER     (with cara-audit on the PATH)
set -eu
study=$(cd "$(dirname "$0")" && pwd)/study.toml
mkdir "$1" "$1/operator" "$1/auditor"
cd "$1"

echo "== 1. Each makes a key, and they exchange the public halves."
cara-audit keygen --out operator/operator.key
cara-audit keygen --out auditor/auditor.key
cp operator/operator.pub auditor/
cp auditor/auditor.pub operator/

echo "== 2. The operator runs until every action is committed, and sends the ledger and its checkpoint."
(cd operator && cara-audit run "$study" --key operator.key --witness auditor.pub)
cp operator/ledger.db operator/ledger.db.checkpoint auditor/

echo "== 3. The auditor checks and cosigns it, once for this study, and sends the answer back."
(cd auditor && cara-audit witness --ledger ledger.db --signer operator.pub --key auditor.key \
    --memory witnessed --out cosignature)
cp auditor/cosignature operator/

echo "== 4. The operator goes on. The deciding scenes are drawn from the cosignature."
(cd operator && cara-audit run --resume --key operator.key --cosignature cosignature &&
    cara-audit export ledger.db --out export)
cp -r operator/export auditor/

echo "== 5. The auditor checks the plain export against both keys and the checkpoint."
(cd auditor && cara-audit verify export --key operator.pub --witness auditor.pub --checkpoint ledger.db.checkpoint)
