"""A decision in words, said once. `run`, `verify`, `witness` and `report` only lay these sentences out.

Each sentence comes from the verifier's facts. All but those of `verdict`, `own` and `grounds.rests_on`
depend on the ledger alone, so that a replication gives the same page.

| Module | Says |
|---|---|
| `lead`, `ladder` | what was decided, and the overload before and after |
| `warnings`, `harm` | what passes every check, and should still make a reader pause |
| `advice` | why a placement was kept, and what would help |
| `grounds` | what the result rests on |
| `own` | what the auditor's own files showed |
| `terms`, `moves` | the rules and settings; the moves |
| `glossary`, `figures`, `periods` | the words, numbers and times that those share |
| `verdict`, `result` | what the public `verify` and `run` return |
"""
