"""What a ledger that passes its checks says, as typed facts. `cara_audit.account` puts them into words."""
