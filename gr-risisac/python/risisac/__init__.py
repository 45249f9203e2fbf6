"""RIS-aided beam training and target localization, without GNU Radio."""
