"""The setting of one solve: its clock, its log and its ledger."""
