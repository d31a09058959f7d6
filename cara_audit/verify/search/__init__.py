"""The search layer: is the committed action the one that the method finds? Start at `check`.

| File | Holds |
|---|---|
| check, audit | the order of the checks; safe access to pools and the model |
| proposals, prefixes, held_out | the checks: without scenes, on the Search bank, and of Cover and Route |
| fit, pressure, labels, validity | the model, and what makes an action valid |
| neighbourhood, leaves | the blocks of the seeds, and which of their leaves are valid |
| margins, headroom, ranking | the three keys, exactly, and the best few actions by one |
| bank, burdens | the exact burdens of leaves |
| tree, work | a search done again, and its counts |
| selection | Cover's portfolio and Route's choice |
| fast/ | filters that only save time; CONTRIBUTING.md explains them |
"""
