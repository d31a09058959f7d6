"""A decision in words, said once. `run`, `verify`, `witness`, `show` and `report` only lay these out.

Each sentence comes from `Facts`. All but those of `own`, `witness`, `grounds.rests_on` and
`warnings.warnings_at` depend on the ledger alone, so that a replication gives the same page.

| Module | Says |
|---|---|
| `lead`, `planning`, `ladder` | what was decided, and the overload before and after |
| `warnings`, `harm` | what passes every check, and should still make a reader pause |
| `advice` | why a placement was kept, and the one next step |
| `supplied` | stand-ins, strays, filled loads, lifted limits and agents |
| `grounds` | what the result rests on |
| `terms`, `moves` | the settings, the rules and those that are broken; the moves |
| `studies` | what a synthetic study or a trace found |
| `documented` | the JSON |
| `own`, `witness`, `story` | what the auditor's own files showed; a cosignature; one cell's stages |
| `glossary`, `phrases` | the words, codes, numbers and times that those share |
"""
