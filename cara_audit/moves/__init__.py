"""The moves still to be made, from the fleet as it is today to the placement that a ledger leaves."""
