"""The integer model of each hand-written streaming block."""
