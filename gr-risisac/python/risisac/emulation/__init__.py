"""Stand-ins for radios and RIS boards, for tests and for trying a testbed without one."""
