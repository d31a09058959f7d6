"""The independent checker, written from the format pages. `verifier` runs these layers, in this order.

| Folder | Answers |
|---|---|
| record | Is this one whole, signed ledger, in the protocol's order? |
| decision | Can the committed action be carried out, and did it earn its outcome? |
| search | Is the committed action the one that the method finds? |
| synthetic | Are a synthetic study's scenes and tables right? A fleet's auditor can skip it |
| own | Do the auditor's own files say the same? |

No layer imports a later one, so each can be read alone.
"""
