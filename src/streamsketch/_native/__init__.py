"""The compiled ground floor: the machine, locks, blocks, records, weights and hash families."""
