"""A consolidation, as docs/ladder.md defines it: can each rung be carried out, and which were released?"""
