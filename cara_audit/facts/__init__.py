"""What a ledger that passes its checks says, as one frozen value of plain data: `ledger.Facts`.

`gathering/` makes it from the verifier's records. `account/`, `report/` and the JSON read it, and nothing
else of the verifier.
"""
