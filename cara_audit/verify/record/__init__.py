"""The record: chain, schema, order and seeds."""
