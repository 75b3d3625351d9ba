# The main study over a year, on the IEEE Reliability Test System of 1979; see docs/year.md and docs/maintenance.md.
# The grid, the outage rates and the hourly load are published figures of the IEEE Reliability Test System
# Task Force (IEEE Trans. Power Apparatus and Systems 98(6), 1979).
grid: rts79.m

stages: [islanding, opf]

states:
  file: rts79-load.csv    # 52 weeks of hours, each as a share of the peak
  representative: 24      # few will do where only the total load varies

reliability:
  file: rts79-rates.csv
  pair_frequency: repair_time
