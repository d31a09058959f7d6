"""From a table to hosts, VMs and their rules."""
